"""Show a recording's channels, length and annotations."""

import argparse
import json
from typing import Any

import spikewave
from spikewave.cli.messages import notice
from spikewave.cli.options import add_reading, reading_from

EXAMPLE = "info rat7.edf"
_MOST_LISTED = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    about = spikewave.describe_recording(options.file, **reading_from(options))
    if options.rate and any(each["rate_hz"] != options.rate for each in about["channels"]):
        notice("This is the file as it is stored. --rate changes only how other commands read it.")
    if options.json:
        print(json.dumps(about))
        return
    began = f", from {about['start_time'].replace('T', ' ')}" if about["start_time"] else ""
    print(f"{about['format']}, {spikewave.format_duration(about['duration_s'])}{began}")
    rows = [
        (str(number), c["name"], c["unit"] or "-", f"{c['rate_hz']:g} Hz", str(c["n_samples"]))
        for number, c in enumerate(about["channels"], start=1)
    ]
    print("\n".join(spikewave.format_table([("#", "Channel", "Unit", "Rate", "Samples"), *rows])))
    if len(about["segments"]) > 1:
        _list("Segments, with gaps between", about["segments"])
    if about["annotations"]:
        _list("Annotations", about["annotations"])


def _list(title: str, spans: list[dict[str, Any]]) -> None:
    print(f"{title}: {len(spans)}")
    for each in spans[:_MOST_LISTED]:
        end = f" to {each['end_s']:.3f}" if each["end_s"] > each["start_s"] else ""
        print(f"  {each['start_s']:.3f}{end} s  {each.get('text', '')}".rstrip())
    if len(spans) > _MOST_LISTED:
        print("  and more, which --json lists")
