"""The `gpude` command."""

import argparse
import dis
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
    1  a backend, a file or a check of `doctor` failed; or a bug, with its traceback
    2  a bad argument
    3  `run --target` was given, and no run reached it
  130  interrupted; with --checkpoint, the same command goes on
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Runs a command line, by default the process's, and returns its exit code."""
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
        is_argument = isinstance(error, ValueError | TypeError) and not isinstance(error, FileError)
        if is_argument and not _is_refusal(error):
            raise  # A bug, in gpude or in a file of the user's, and only a traceback shows where.
        print(f"gpude: {error}", file=sys.stderr)
        _drop_unwritten_output()
        return Exit.BAD_ARGUMENT if is_argument else Exit.FAILED
    return code


def _is_refusal(error: BaseException) -> bool:
    """Whether a `raise` in gpude made the error, as each of its checks does, and not a failed
    operation or a library."""
    last = error.__traceback__
    assert last is not None
    while last.tb_next:
        last = last.tb_next
    frame = last.tb_frame
    is_raise = dis.opname[frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    return is_raise and str(frame.f_globals.get("__name__")).partition(".")[0] == "gpude"


def _drop_unwritten_output() -> None:
    """Discards output that cannot be written, which Python would try again as it exits."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
