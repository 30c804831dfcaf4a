"""Run the same detector on a stored file."""

import argparse
import dataclasses
from contextlib import ExitStack

from spikewave.cli.options import add_detection, count, positive


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an EDF, EDF+ or BDF file")
    parser.add_argument(
        "--speed", type=positive, metavar="X", help="pace at X times real time (default: no pacing)"
    )
    parser.add_argument("--chunk", type=count, metavar="N", help="feed N samples at a time")
    parser.add_argument("--rate", type=positive, metavar="HZ", help="replace the file's rate")
    add_detection(parser)


def main(options: argparse.Namespace) -> None:
    from offline_replay.pacing import timed_chunks
    from offline_replay.recording import open_recording
    from online.engine import Engine
    from online.run import Run
    from spikewave.cli.detection import displayed, open_publishers, prepare_kernels, settings_from
    from stream.info import check_limits

    settings = settings_from(options)
    with ExitStack() as stack:
        recording = open_recording(options.file, settings.channels, rate_hz=options.rate)
        stack.enter_context(recording)
        check_limits(recording.info)
        publishers = open_publishers(options, stack)
        prepare_kernels(settings)
        # The recording has applied the choice of channels already.
        engine = Engine(recording.info, dataclasses.replace(settings, channels=None))
        total_s = min(recording.duration_s, options.seconds or recording.duration_s)
        with displayed(Run, engine, publishers, options, total_s) as run:
            run.consume(timed_chunks(recording, options.speed, options.chunk))
