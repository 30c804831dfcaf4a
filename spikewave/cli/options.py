"""Options that several commands share."""

import argparse
import math
import re
from typing import Any


def not_negative(text: str) -> float:
    """Read a number from zero up."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number, such as 2.5")
    return value


def positive(text: str) -> float:
    """Read a number above zero."""
    if value := not_negative(text):
        return value
    raise argparse.ArgumentTypeError("0 is not a positive number, such as 2.5")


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


def span_or_file(text: str) -> tuple[float, float] | str:
    """Read START:END in seconds; anything else is a file's name."""
    if found := re.fullmatch(r"(\d+\.?\d*):(\d+\.?\d*)", text):
        return float(found[1]), float(found[2])
    return text


def add_offline(parser: argparse.ArgumentParser) -> None:
    """Add the choice of the offline forms."""
    parser.add_argument(
        "--offline",
        action="store_true",
        help="run a published method as in its paper, on the whole recording at once",
    )


def add_channels(parser: argparse._ActionsContainer) -> None:
    """Add the choice of channels."""
    parser.add_argument(
        "--channels",
        type=names,
        metavar="A,B",
        help="the channels to use: names, or numbers from 1",
    )


def add_reading(parser: argparse.ArgumentParser, *, unit: bool = False) -> None:
    """Add the options for files that do not describe themselves."""
    add = parser.add_argument_group("reading").add_argument
    add("--rate", type=positive, metavar="HZ", help="give a missing rate, or replace a wrong one")
    add("--variable", metavar="NAME", help="the MAT or NumPy variable, NWB series or XDF stream")
    add("--dtype", metavar="TYPE", help="of raw binary: int16, float32 and the like")
    add("--n-channels", type=count, metavar="N", help="of raw binary")
    add("--header-bytes", type=count, metavar="N", help="to skip in raw binary")
    add("--scale", type=positive, metavar="UV", help="the microvolts in one step of bare numbers")
    if unit:
        _add_unit(parser)


def reading_from(options: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords for `open_recording` that were given."""
    names = ("rate", "unit", "variable", "dtype", "n_channels", "header_bytes", "scale")
    given = {"rate_hz" if name == "rate" else name: getattr(options, name, None) for name in names}
    return {name: value for name, value in given.items() if value is not None}


def _add_unit(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--unit", metavar="UNIT", help="of channels that name no voltage: uV, mV or V"
    )


def patience(text: str) -> float:
    """Read a number above zero, or the word forever."""
    return math.inf if text.lower() in ("forever", "inf") else positive(text)


def add_wait(parser: argparse.ArgumentParser, default: str = "10") -> None:
    """Add the time to wait for a stream. A `default` in words is left to the command."""
    parser.add_argument(
        "--wait",
        type=patience,
        default=default if default.isdecimal() else None,
        metavar="N",
        help=f"wait up to N s for the stream to appear, or `forever` (default: {default})",
    )


def add_source(parser: argparse.ArgumentParser) -> None:
    """Add the address of a live stream."""
    parser.add_argument(
        "source",
        metavar="SOURCE",
        help="pinnacle:PORT, intan:HOST, nidaq:DEVICE/CHANNELS, brainflow:BOARD, lsl:NAME, "
        "zmq:tcp://HOST:PORT or openephys:tcp://HOST:PORT",
    )


def add_trigger(parser: argparse._ActionsContainer) -> None:
    """Add the choice of a device."""
    parser.add_argument(
        "--trigger",
        metavar="TARGET",
        help="serial:PORT, pulsepal:PORT, pinnacle:PORT, intan:HOST, nidaq:DEVICE/OUTPUT, "
        "openephys:tcp://HOST:PORT, zmq:... or lsl:NAME",
    )


def add_labels(parser: argparse.ArgumentParser, *, several: bool) -> None:
    """Add the labels to score against."""
    about = (
        "one per FILE, or `none` (default: NAME.labels.csv beside it)"
        if several
        else "score against these"
    )
    parser.add_argument("--labels", nargs="+" if several else None, metavar="LABELS", help=about)
    add_target(parser)


def add_subject(parser: argparse.ArgumentParser) -> None:
    """Add the animal's name."""
    parser.add_argument(
        "--animal", "--subject", metavar="NAME", help="the animal's name in the results"
    )


def add_review(parser: argparse.ArgumentParser, *, named: bool = True) -> None:
    """Add the choice of the review that corrects the results."""
    group = parser.add_mutually_exclusive_group()
    group.add_argument(
        "--no-review",
        dest="review",
        action="store_false",
        help="give the detector's own results, without corrections",
    )
    if named:
        group.add_argument(
            "--review",
            default=True,
            metavar="FILE",
            help="correct them by this review (default: NAME.review.csv)",
        )


def add_target(parser: argparse.ArgumentParser) -> None:
    """Add the choice of the labels that count."""
    parser.add_argument(
        "--target",
        type=names,
        metavar="A,B",
        help="the labels to find (default: swd, seizure and the like)",
    )


def add_settings(parser: argparse.ArgumentParser, *, calibration: bool = True) -> None:
    """Add the options that decide which events a signal gives."""
    group = parser.add_argument_group("detection")
    add_channels(group)
    group.add_argument("--per-channel", action="store_true", help="each channel is its own animal")
    group.add_argument(
        "--detector",
        action="append",
        metavar="NAME",
        help="swd (the default), spike-count, line-length, ridge, spikes or hfo; may be repeated",
    )
    group.add_argument(
        "--preset",
        metavar="NAME",
        help="early, balanced (the default), certain, slow, convulsive or line-length-swd",
    )
    group.add_argument(
        "--min-duration",
        type=positive,
        metavar="S",
        help="the shortest episode that counts, in seconds (default for swd: 1)",
    )
    group.add_argument(
        "--merge-gap",
        type=not_negative,
        metavar="S",
        help="episodes that are closer than this are one (default for swd: 1)",
    )
    group.add_argument("--config", metavar="FILE.toml", help="a file of settings")
    _add_unit(group)
    group.add_argument(
        "--baseline",
        type=span_or_file,
        metavar="START:END",
        help="for the published methods: take the baseline from these seconds, or from a recording",
    )
    if calibration:
        group.add_argument(
            "--calibration",
            metavar="FILE.json",
            help="start from the baseline that `calibrate` saved",
        )


def add_detection(parser: argparse.ArgumentParser) -> None:
    """Add the options of `demo`, `run` and `replay`."""
    parser.add_argument("--seconds", type=positive, metavar="N", help="stop after N s of signal")
    add_subject(parser)
    add_settings(parser)
    group = parser.add_argument_group("closed loop")
    add_trigger(group)
    group.add_argument(
        "--arm", action="store_true", help="allow triggers; without a target, a dry run"
    )
    group.add_argument(
        "--schedule", metavar="HOURS", help="when armed, trigger only then, as in 19:00-07:00"
    )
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
    group.add_argument(
        "--record", metavar="DIR", help="keep the samples and events in a new folder"
    )
    group.add_argument(
        "--monitor",
        type=port,
        nargs="?",
        const=0,
        metavar="PORT",
        help="serve a page to watch it in a browser (default: on any free port)",
    )
    group.add_argument(
        "--monitor-host", metavar="ADDRESS", help="serve it beyond this machine, on this address"
    )


def port(text: str) -> int:
    """Read the number of a port."""
    if not text.isdecimal() or int(text) > 65_535:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a port, such as 8765. Without one, put this option last"
        )
    return int(text)
