"""`python -m gpude`: the command line."""

import sys

from gpude._cli import main

sys.exit(main())
