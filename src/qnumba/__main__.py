"""The command line: ``qnumba``, or ``python -m qnumba``."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from . import __version__
from ._cli.farm_study import study
from ._cli.solve_file import solve_file

__all__: list[str] = []

_INTERRUPTED = 130  # The exit status that shells use for Ctrl-C: 128 plus the number of SIGINT

_DESCRIPTION = """\
With no command, study the compute farm of Marzolla's paper on Octave's queueing package: three
classes of job, seven stations and a CPU farm. Solves the 20/30/50 % mix exactly and by the
Bard-Schweitzer approximation, then finds the exact throughput of every mix, and the best one.
"""


def _parser(program: str) -> argparse.ArgumentParser:
    """Return the parser of the command line, for a program that was started by this name."""
    parser = argparse.ArgumentParser(prog=program, description=_DESCRIPTION)
    parser.add_argument("--version", action="version", version=f"qnumba {__version__}")
    parser.add_argument("--jobs", type=int, default=300, metavar="N", help="the population (300)")
    parser.add_argument("--plot", metavar="FILE", help="draw the heat map (needs matplotlib)")

    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    solve = commands.add_parser("solve", help="solve a JMVA model file, with any what-if")
    solve.add_argument("file", metavar="FILE")
    solve.add_argument(
        "--method",
        default="exact",
        metavar="M",
        help="exact (the default), approximate, or another of closed_network's",
    )
    solve.add_argument("--csv", metavar="OUT", help="write every measure")
    solve.add_argument(
        "--plot",
        metavar="OUT",
        default=argparse.SUPPRESS,  # A default would overwrite a --plot before the command.
        help="draw the what-if, or else the utilizations (needs matplotlib)",
    )
    commands.add_parser("compile", help="compile everything now, on all cores")
    return parser


def _run(options: argparse.Namespace, program: str) -> None:
    """Run the command that the options name, or the study of the compute farm if they name none.

    With QNUMBA_COMPILE set to "later", a kernel may run as Python to answer sooner. With "first",
    it is compiled before it runs.
    """
    if options.command == "compile":
        from ._cli.precompile import fill_cache

        print(f"The compiled code is in {fill_cache()}")
    elif options.command == "solve":
        os.environ["QNUMBA_COMPILE"] = os.environ.get("QNUMBA_COMPILE") or "later"
        solve_file(options.file, options.method, options.csv, options.plot)
    else:
        os.environ["QNUMBA_COMPILE"] = "first"  # The study prints timings.
        print(f"This is the example from Marzolla's paper; for more, see {program} --help")
        study(options.jobs, options.plot)


def _main(arguments: Sequence[str] | None = None, program: str = "qnumba") -> None:
    """Run the command line, and report each warning or error as a message with no traceback."""
    parser = _parser(program)
    options = parser.parse_args(arguments)
    if options.jobs < 1:
        parser.error("--jobs must be at least 1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name may not fit the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        """Print a warning without the file and the line that it came from."""
        print(f"{program}: warning: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            _run(options, program)
    except (ValueError, ImportError, OSError) as error:
        one_line = " ".join(str(error).splitlines())
        parser.exit(1, f"{program}: {one_line}\n")
    except KeyboardInterrupt:
        parser.exit(_INTERRUPTED, "\ninterrupted\n")


if __name__ == "__main__":
    _main(program="python -m qnumba")
