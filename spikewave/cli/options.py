"""Options that several commands share."""

import argparse
import math


def positive(text: str) -> float:
    """Read a number above zero."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, such as 2.5")
    return value


def count(text: str) -> int:
    """Read a whole number above zero."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 1")
    return int(text)


def names(text: str) -> list[str]:
    """Read a list with commas between."""
    found = [name.strip() for name in text.split(",") if name.strip()]
    if not found:
        raise argparse.ArgumentTypeError("give at least one name or number")
    return found


def add_channels(parser: argparse._ActionsContainer) -> None:
    """Add the choice of channels."""
    parser.add_argument(
        "--channels",
        type=names,
        metavar="A,B",
        help="the channels to use: names, or numbers from 1",
    )


def add_settings(parser: argparse.ArgumentParser) -> None:
    """Add the options that decide which events a signal gives."""
    group = parser.add_argument_group("detection")
    add_channels(group)
    group.add_argument("--per-channel", action="store_true", help="each channel is its own animal")
    group.add_argument("--detector", action="append", metavar="NAME", help="swd (the default)")
    group.add_argument("--preset", metavar="NAME", help="balanced (the default)")
    group.add_argument("--config", metavar="FILE.toml", help="a file of settings")


def add_detection(parser: argparse.ArgumentParser) -> None:
    """Add the options of `demo`, `run` and `replay`."""
    parser.add_argument("--seconds", type=positive, metavar="N", help="stop after N s of signal")
    add_settings(parser)
    group = parser.add_argument_group("output")
    group.add_argument(
        "--events", metavar="PATH", help="write events as JSON Lines; - is standard output"
    )
    group.add_argument(
        "--publish",
        action="append",
        default=[],
        metavar="TARGET",
        help="publish events at zmq:tcp://HOST:PORT, or as the markers lsl:NAME; may be repeated",
    )
