"""The `gpude` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from gpude._base.version import __version__
from gpude._cli import doctor, listing, reproduce, run, study
from gpude._cli.common import Exit
from gpude._result.files import FileError
from gpude.backends.engine import BackendError

_EXIT_CODES = """\
exit codes:
    0  done
    1  a backend, a file or a check of `doctor` failed
    2  a bad argument
    3  `run --target` was given, and no run reached it
  130  interrupted; with --checkpoint, the same command goes on
"""


def main(arguments: Sequence[str] | None = None) -> int:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # It was closed, as by `>&-`, so nobody wants what it says.
            setattr(sys, name, io.StringIO())
    parser = argparse.ArgumentParser(
        prog="gpude",
        description="Batched Differential Evolution in fused kernels, for NVIDIA cards and CPUs.",
        epilog=_EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"gpude {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, module in {
        "run": run,
        "study": study,
        "problems": listing,
        "reproduce": reproduce,
        "doctor": doctor,
    }.items():
        summary = (module.__doc__ or "").partition(": ")[2].strip()
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    options = parser.parse_args(arguments)

    try:
        code: int = options.execute(options)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("gpude: interrupted", file=sys.stderr)
        return Exit.INTERRUPTED
    except BrokenPipeError:  # The reader has what it wanted, as with `| head`.
        _drop_unwritten_output()
        return Exit.FAILED
    except (BackendError, OSError, MemoryError, ValueError, TypeError) as error:
        print(f"gpude: {error}", file=sys.stderr)
        _drop_unwritten_output()
        is_argument = isinstance(error, ValueError | TypeError) and not isinstance(error, FileError)
        return Exit.BAD_ARGUMENT if is_argument else Exit.FAILED
    return code


def _drop_unwritten_output() -> None:
    """Otherwise Python would try again as it exits, and print a traceback."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
