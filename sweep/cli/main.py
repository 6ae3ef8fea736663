"""Arguments and exit status. Nothing heavy is imported until a command needs it."""

import argparse
import codecs
import itertools
import os
import signal
import sys
import threading
import unicodedata
from collections.abc import Sequence
from typing import Any, NoReturn

from sweep.errors import RunError, StudyError, did_you_mean
from sweep.model.names import canonical
from sweep.version import __version__

DONE, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
KEPT = "Interrupted. What was finished is kept: the same command resumes."

_FLAGS = {
    "out": "--out",
    "overwrite=True": "--overwrite",
    "settings": "--set",
    "table": "--table",
    "workers": "--workers",
}

_OTHER_COMMANDS = """\
other commands:
  sweep report DIR        redraw figures and report from a store
  sweep export DIR FILE   write a table (.csv, .tex) or the results (.nc)
  sweep import FILE [NEW] write an SBML or .ode model as a study to edit
  sweep models            list the built-in models
  sweep init [NAME]       write a shipped study here, to start from (no NAME: list them)

exit status: 0 done, 2 bad study or arguments, 1 failed run, 130 interrupted"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, command: str, description: str, epilog: str | None = None) -> None:
        super().__init__(
            prog=f"sweep {command}".strip(),
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would stop working when a flag is added
        )
        self.set_defaults(command=command or "run")

    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: -"):
            flag = message.split()[2].partition("=")[0]
            message += f". {did_you_mean(flag, self._option_string_actions)}"
        super().error(message)


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, not '{text}'")
    return int(text)


def _add_verbosity(parser: _Parser) -> None:
    parser.add_argument("--full", action="store_true", help="print all findings, however long")
    parser.add_argument("--quiet", action="store_true", help="print only errors")


def _run_parser() -> _Parser:
    parser = _Parser(
        "", "Run a study: bifurcation and parameter sweeps for ODE models.", _OTHER_COMMANDS
    )
    add = parser.add_argument
    add("study", metavar="STUDY.toml", help="or a model alone: an .xml, .sbml or .ode file")
    add("--out", metavar="DIR", help="folder or URL for the results (default: results/STUDY)")
    add("--workers", metavar="N", type=_count, help="tasks at once (default: one for each core)")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="run on this dask scheduler")
    cluster.add_argument("--scheduler-file", metavar="FILE", help="the same, from dask's file")
    add(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        dest="settings",
        help="change the study: delta=0.02, integrate.t_end=1e5 (may be repeated)",
    )
    add(
        "--overwrite",
        action="store_true",
        help="remove the results that are there, and compute anew",
    )
    add("--check", action="store_true", help="show the study as understood, and compute nothing")
    add("--no-figures", action="store_true", help="draw no figures and no report")
    _add_verbosity(parser)
    add("--version", action="version", version=f"sweep {__version__}")
    return parser


def _parse(words: list[str]) -> argparse.Namespace:
    command = words[0] if words else ""
    if command == "report":
        parser = _Parser(command, "Redraw the figures and the report from a store.")
        parser.add_argument("directory", metavar="DIR")
        _add_verbosity(parser)
    elif command == "export":
        parser = _Parser(command, "Write a table as CSV or LaTeX, or the results as NetCDF.")
        parser.add_argument("directory", metavar="DIR")
        parser.add_argument(
            "file", metavar="FILE", help="a new file that ends in .csv, .tex or .nc"
        )
        parser.add_argument(
            "--table", help="such as grid, equilibria or bifurcations; by default, FILE's name"
        )
    elif command == "import":
        parser = _Parser(command, "Write an SBML or XPPAUT model as a study file to edit.")
        parser.set_defaults(command="import_model")
        parser.add_argument("file", metavar="FILE", help="an .xml, .sbml or .ode file")
        parser.add_argument(
            "study", metavar="STUDY.toml", nargs="?", help="by default, FILE's name"
        )
    elif command == "models":
        parser = _Parser(command, "List the built-in models.")
    elif command == "init":
        parser = _Parser(command, "Write a shipped study here, to start from.")
        parser.add_argument("name", metavar="NAME", nargs="?", help="leave it out to list them")
    else:
        return _run_parser().parse_args(words)
    return parser.parse_args(words[1:])


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Where the terminal lacks them, δ is printed as delta, é as e, and the rest as escapes."""
    assert isinstance(error, UnicodeEncodeError)
    spelled = canonical(error.object[error.start : error.end])
    plain = unicodedata.normalize("NFD", spelled.replace("±", "+/-"))
    bare = "".join(c for c in plain if not unicodedata.combining(c))
    return bare.encode("ascii", "backslashreplace").decode(), error.end


def _with_flags(message: str) -> str:
    for argument, flag in _FLAGS.items():
        message = message.replace(f"`{argument}`", flag)
    return message


def _stop_on_signals() -> dict[signal.Signals, Any]:
    """Stop as cleanly for a batch system's SIGTERM as for Ctrl-C. Gives the former handlers."""
    if threading.current_thread() is not threading.main_thread():
        return {}
    calls = itertools.count()

    def stop(*_: object) -> None:
        if not next(calls):  # a second would cut short the cancelling of jobs
            raise KeyboardInterrupt

    numbers = [signal.SIGTERM]
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not in the background
        numbers.append(signal.SIGINT)
    return {number: signal.signal(number, stop) or signal.SIG_DFL for number in numbers}


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parse(list(sys.argv[1:] if argv is None else argv))
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="spell_out")
    previous = _stop_on_signals()
    try:
        from sweep.cli import commands

        getattr(commands, arguments.command)(arguments)
        sys.stdout.flush()
    except (StudyError, RunError) as error:
        print(f"error: {_with_flags(str(error))}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, StudyError) else FAILED
    except KeyboardInterrupt:
        print(KEPT, file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    return DONE
