"""The command's arguments, its messages and its exit codes."""

from __future__ import annotations

import argparse
import errno
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from io import TextIOWrapper
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from araco_opt import __version__
from araco_opt._cli.terminal import DONE, INTERRUPTED, UNSUCCESSFUL, fail, warn
from araco_opt._input.errors import InputError
from araco_opt._saving.lines import UnreadableFile

_DESCRIPTION = "Optimize an outside program, or trials done by hand, from one small file."
_GUIDE = """\
a study file, in TOML:
  title = "A light plate"      # optional, as are units
  objective = "mass"           # an output; or { sum_of_squares = "misfit" }
                               # or { mass = "minimize", range = "maximize" }
  direction = "minimize"       # or "maximize"
  max_evals = 200              # calls in all; raise it to go on
  workers = 2                  # calls at a time
  constraints = ["ribs * thickness <= 0.05"]     # on the variables, if any

  [variables]                  # the search may leave a range, but never bounds
  thickness = { range = [1e-3, 1e-2], log = true, bounds = [1e-4, 0.1] }
  ribs = { range = [2, 6], integer = true, bounds = [0, inf] }
  alloy = { choices = ["6061", "7075"] }

  [subject_to]                 # limits on other outputs, if any
  frequency = { min = 40, unit = "Hz" }
  sag = { max = 2, unit = "mm" }

  [derived]                    # outputs worked out from others, if any
  sag = "1000 * abs(deflection)"

  [simulator]                  # leave it out for trials done by hand
  command = ["solver", "plate.inp"]
  templates = ["plate.inp"]    # {{thickness}} is filled in, here and in command
  files = ["mesh.dat"]         # copied as they are
  timeout = 600                # seconds

Each call runs in a folder of its own, and prints its outputs as lines such as
"mass = 12.5". With results = "out.json" under [simulator], they are read from
that file. Start with "araco-opt check", which makes one call and shows what it
reads. The state is kept beside the study file, which you may edit.

exit codes:
  0 done, 1 the run has no good answer, 2 wrong input, 130 interrupted"""


def main(argv: Sequence[str] | None = None) -> int:
    options = vars(_parsed(argv))
    if isinstance(sys.stdout, TextIOWrapper):  # escape characters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)  # which job queues send
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *details, **named: warn(message)
        try:
            # It is imported only now, so that --help need not wait for scipy.
            command = resolve_name(f"araco_opt._cli.{options.pop('command')}")
            code = command(**options) or DONE
            print(end="", flush=True)  # so that a closed pipe shows here
            return code
        except KeyboardInterrupt:
            return fail("interrupted.", INTERRUPTED)
        except OSError as error:
            if _is_closed_pipe(error):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the last flush
                return UNSUCCESSFUL
            return fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except (InputError, UnreadableFile) as error:
            return fail(str(error))
        finally:
            signal.signal(signal.SIGTERM, before)


def _is_closed_pipe(error: OSError) -> bool:
    """Tell whether the output's reader has left, as `head` does."""
    is_so_on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or is_so_on_windows


def _parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    """Older Pythons leave over the values that follow an option, as in "--json oven=70"."""
    parser = _parser()
    flags, rest = parser.parse_known_args(argv)
    if "values" not in flags or any(each.startswith("-") for each in rest):
        return parser.parse_args(argv)
    flags.values += rest
    return flags


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "araco-opt",
        description=_DESCRIPTION,
        epilog=_GUIDE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")

    def add(function: str, summary: str, reads_checkpoints: bool = False) -> Any:
        """The function has the command's name, takes its options, and may return an exit code."""
        command = commands.add_parser(function.split(":")[1], help=summary, description=summary)
        command.set_defaults(command=function)
        source = "the study file, or a checkpoint" if reads_checkpoints else "the study file"
        command.add_argument("path", metavar="study", type=Path, help=source)
        return command.add_argument

    add("check:check", "make one call that is not recorded, and show where each output is read")
    option = add("run:run", "run the study's program, or resume")
    option("-q", "--quiet", action="store_true", help="print no line for each call")
    option(
        "--trust-checkpoint",
        action="store_true",
        help="keep the earlier calls without a check call, though the program's inputs changed",
    )
    option = add("status:status", "show the answer so far, also during a run", True)
    option("--json", dest="in_json", action="store_true", help="print it as JSON")
    option = add(
        "predict.forms:predict", "predict each output at a point from the calls so far", True
    )
    option(
        "values",
        nargs="*",
        default=[],
        metavar="NAME=VALUE",
        help="a variable's value; those that are left out are as in the answer",
    )
    option("--json", dest="in_json", action="store_true", help="print it as JSON")
    option = add("lab.ask:ask", "write a sheet of trials to do by hand")
    option("-n", type=_count, help="how many new trials (default: 1, or 0 with --pending)")
    option("-o", "--output", type=Path, help="a .csv or .xlsx file (default: print CSV)")
    option(
        "--fix",
        action="extend",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="give a variable this value in all the new trials",
    )
    option(
        "--explore",
        action="store_true",
        help="choose trials that improve predictions within the ranges, and not the answer",
    )
    option("--pending", action="store_true", help="also list earlier trials that have no result")
    option = add("lab.tell:tell", 'read a sheet back: a blank is pending, and "failed" a failure')
    option("sheet", type=Path, help="a CSV or xlsx file, with the values that were really run")
    option("--correct", action="store_true", help="take rows that differ from what was told before")
    option("--add", action="store_true", help="also take trials that were never asked")
    option("--decimal", choices=["point", "comma"], help="the decimal mark, where it is ambiguous")
    option = add("report:report", "write one HTML page about the run, also during it", True)
    option("-o", "--output", type=Path, default=Path("report.html"), help="default: report.html")
    return parser


def _count(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a whole number, got {text!r}")
    return int(text)
