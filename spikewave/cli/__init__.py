"""The command line. Each command's module imports what is heavy only when it runs."""

import argparse
import errno
import itertools
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NoReturn

import spikewave
from spikewave import InputError, RunError
from spikewave.cli import (
    batch,
    calibrate,
    check,
    demo,
    evoked,
    example,
    export,
    info,
    key,
    latency,
    play,
    pulse,
    replay,
    review,
    run,
    score,
    streams,
    tune,
)
from spikewave.cli.interrupts import interrupt_on_termination
from spikewave.cli.messages import LOGGER, notice

DONE, FAILED, REFUSED = 0, 1, 2

_TASKS = {
    "Try it, without hardware or files": (demo, example),
    "Analyse recordings": (info, replay, review, batch, export, evoked),
    "Check it on your own animals": (score, tune, calibrate),
    "Detect live": (streams, check, run),
    "Rehearse and test a rig": (play, pulse, latency, key),
}


class _LastOne(argparse.Action):
    """Stores a value, and tells if that replaces another: two files of settings are not merged."""

    def __call__(
        self, parser: object, options: argparse.Namespace, value: object, flag: str | None = None
    ) -> None:
        earlier = getattr(options, self.dest)
        if flag and earlier is not self.default and earlier != value:
            notice(f"{flag} is given more than once. Only the last one is used.")
        setattr(options, self.dest, value)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )
        self.register("action", None, _LastOne)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("spikewave", spikewave.__version__)
        parser.exit()


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time: a status display replaces sys.stderr while it shows.
        print("Notice:", record.getMessage(), file=sys.stderr, flush=True)


def _name(module: ModuleType) -> str:
    return module.__name__.rpartition(".")[2]


def _overview() -> str:
    """List the commands by task, each with an example."""
    lines = ["Detect spike-and-wave discharges in rodent EEG, live or in recordings."]
    for task, modules in _TASKS.items():
        lines += ["", f"{task}:"]
        for module in modules:
            lines.append(f"  {_name(module):<11}{module.__doc__ or ''}")
            lines.append(f"{'':<15}spikewave {module.EXAMPLE}")
    return "\n".join(lines)


def _short_usage(command: argparse.ArgumentParser) -> str:
    """Name only what must be given, so that the example is not buried under all the options."""
    needed = [
        " ".join([*action.option_strings[:1], f"{action.metavar}{'...' * (action.nargs == '+')}"])
        for action in command._actions
        if action.required
    ]
    return " ".join(["%(prog)s", *needed, "[options]"])


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of all commands."""
    parser = _Parser(
        prog="spikewave",
        usage="%(prog)s COMMAND [options]",
        description=_overview(),
        epilog="The files in these examples come from `spikewave example`.\n"
        "`spikewave COMMAND --help` lists a command's options.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(prog=parser.prog, metavar="COMMAND", help=argparse.SUPPRESS)
    for module in itertools.chain(*_TASKS.values()):
        about = f"{module.__doc__ or ''}\n\nexample:\n  spikewave {module.EXAMPLE}"
        command = commands.add_parser(_name(module), description=about)
        module.add_arguments(command)
        command.usage = _short_usage(command)
        command.set_defaults(command=module.main)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    notices = _Notices()
    LOGGER.addHandler(notices)
    # A Windows pipe has a legacy code page, which lacks many characters of channel names.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        parser = build_parser()
        options = parser.parse_args(arguments)
        if "command" in options:
            with interrupt_on_termination():
                options.command(options)
        else:
            parser.print_help()
        sys.stdout.flush()
    except KeyboardInterrupt:
        return DONE
    except (InputError, RunError) as error:
        print("Error:", error, file=sys.stderr)
        _quiet_closed_output()
        return REFUSED if isinstance(error, InputError) else FAILED
    except BrokenPipeError:
        _quiet_closed_output()
        return FAILED
    except OSError as error:
        place = f"Cannot use {error.filename}: " * bool(error.filename)
        print(
            f"Error: {place}{error.strerror or error}. Check the name and the drive.",
            file=sys.stderr,
        )
        _quiet_closed_output()
        return REFUSED if error.errno == errno.ENAMETOOLONG else FAILED
    finally:
        LOGGER.removeHandler(notices)
    return DONE


def _quiet_closed_output() -> None:
    """If the reader of standard output has gone, keep Python from complaining at exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
