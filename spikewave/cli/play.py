"""Send a file as a live stream, to rehearse a rig."""

import argparse
import sys

from spikewave.cli.options import add_channels, add_reading, count, positive, reading_from
from stream.durations import span


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a recording")
    parser.add_argument("target", metavar="TARGET", help="lsl:NAME or zmq:tcp://HOST:PORT")
    parser.add_argument(
        "--speed", type=positive, default=1.0, metavar="X", help="send at X times real time"
    )
    parser.add_argument("--chunk", type=count, metavar="N", help="send N samples at a time")
    add_channels(parser)
    add_reading(parser, unit=True)


def main(options: argparse.Namespace) -> None:
    from offline_replay.pacing import send_all, timed_chunks
    from offline_replay.recording import open_recording
    from spikewave.cli.interrupts import stop_on_signals
    from spikewave.cli.progress import progress_bar
    from stream.address import open_sender

    sent_s = 0.0
    with (
        open_recording(options.file, options.channels, **reading_from(options)) as recording,
        open_sender(options.target, recording.info, patient=options.speed > 1) as sender,
        stop_on_signals() as stop,
    ):
        print(
            f"Offering {recording.info} at {sender.address}. Playing starts when a receiver joins.",
            file=sys.stderr,
        )
        chunks = timed_chunks(recording, options.speed, options.chunk)
        with progress_bar("Playing") as progress:
            for chunk in send_all(chunks, sender, stop):
                sent_s = ((chunk.first_sample or 0) + len(chunk.samples)) / recording.info.rate_hz
                progress(sent_s / recording.duration_s)
    print(f"Sent {span(sent_s)} of signal.", file=sys.stderr)
