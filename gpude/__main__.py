import sys

from gpude._cli import main

sys.exit(main())
