"""Check a rig before an experiment, and say what to fix."""

import argparse
import dataclasses
import json
from collections.abc import Iterator

import spikewave
from spikewave.cli.configuring import settings_from
from spikewave.cli.messages import compiling_announced
from spikewave.cli.options import (
    add_settings,
    add_source,
    add_subject,
    add_trigger,
    add_wait,
    positive,
)

EXAMPLE = "check lsl:rat7"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_source(parser)
    add_trigger(parser)
    add = parser.add_argument
    add("--arm", action="store_true", help="at the end, send one test pulse through each device")
    add("--on-alert", metavar="COMMAND", help="try this command with a test alert")
    add("--seconds", type=positive, default=15.0, metavar="N", help="listen for N s (default: 15)")
    add("--json", action="store_true", help="print the findings as JSON")
    add_wait(parser)
    add_subject(parser)
    add_settings(parser, calibration=False)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.progress import progress_bar

    names = ("trigger", "arm", "on_alert", "seconds", "unit")
    with compiling_announced(), progress_bar("Listening") as progress:
        found = spikewave.check_rig(
            options.source,
            settings_from(options),
            **{name: getattr(options, name) for name in names},
            wait_s=options.wait,
            progress=progress,
        )
    print(
        json.dumps(dataclasses.asdict(found), indent=1)
        if options.json
        else "\n".join(_lines(found))
    )
    if found.failures:
        raise spikewave.RunError(f"The rig is not ready. {found.failures[0]}")


def _lines(found: "spikewave.Checkup") -> Iterator[str]:
    yield from spikewave.format_table(list(_stream_rows(found)))
    yield ""
    headings = ("Channel", "Animal", "Amplitude (rms)", "Hum (rms)", "Quality")
    yield from spikewave.format_table([headings, *map(_channel_row, found.channels)])
    if found.devices:
        yield ""
        yield from spikewave.format_table(list(found.devices.items()))
    problems = [*found.failures, *found.advice]
    yield "\nTo fix:" if problems else "\nNothing to fix."
    yield from (f"{number}. {text}" for number, text in enumerate(problems, start=1))


def _stream_rows(found: "spikewave.Checkup") -> Iterator[tuple[str, str]]:
    came, rate_hz = found.delivery, found.info.rate_hz
    yield "Stream", f"{found.info}, heard for {came.seconds:.1f} s"
    yield "Rate received", f"{came.rate_hz:.1f} Hz" if came.rate_hz else "too few samples to tell"
    if size := came.chunk_samples:
        usual = f"{size} sample{'s' * (size != 1)} ({1000 * size / rate_hz:.1f} ms)"
        yield "Chunk size", f"{usual}, at most {came.largest_chunk_samples}"
    yield "Longest wait", f"{1000 * came.longest_wait_s:.0f} ms"
    if came.age_s is None or came.worst_age_s is None:
        yield "Age on arrival", "unknown: the source has no clock that can be compared with ours"
    else:
        yield "Age on arrival", f"{1000 * came.age_s:.1f} ms, at most {1000 * came.worst_age_s:.1f}"
    gaps = f"{came.lost_samples}, in {came.gaps} gap{'s' * (came.gaps != 1)}"
    yield "Lost samples", gaps if came.gaps else "none"


def _channel_row(own: "spikewave.ChannelCheck") -> tuple[str, ...]:
    def size(value: float) -> str:
        return f"{value:{'.0f' if value >= 100 else '.3g'}} {own.unit}".strip()

    amplitude = "-" if own.amplitude is None else size(own.amplitude)
    hum = "-" if own.hum is None else f"{size(own.hum)} at {own.hum_hz:g} Hz"
    return own.name, own.subject or "not searched", amplitude, hum, own.quality
