"""Describe a stored file."""

import argparse
import json

from spikewave.cli.tables import aligned, span

_MOST_SEGMENTS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an EDF, EDF+ or BDF file")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def main(options: argparse.Namespace) -> None:
    from offline_replay.readers import open_stored

    with open_stored(options.file) as file:
        if options.json:
            print(json.dumps(file.describe()))
            return
        print(f"{file.format}, {span(file.segments[-1].end_s)}")
        rows = [
            (str(number), c.name, c.unit or "-", f"{c.rate_hz:g} Hz", str(c.n_samples))
            for number, c in enumerate(file.channels, start=1)
        ]
        print("\n".join(aligned([("#", "Channel", "Unit", "Rate", "Samples"), *rows])))
        if len(file.segments) > 1:
            print(f"{len(file.segments)} segments, with gaps between:")
            for segment in file.segments[:_MOST_SEGMENTS]:
                print(f"  {segment.start_s:.3f} to {segment.end_s:.3f} s")
            if len(file.segments) > _MOST_SEGMENTS:
                print("  and more, which --json lists")
