"""Stand in for an amplifier: send a recording as a live stream."""

import argparse
import threading

import spikewave
from spikewave.cli.messages import say
from spikewave.cli.options import add_channels, add_reading, count, positive, reading_from

EXAMPLE = "play rat7.edf lsl:rat7"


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
    from spikewave.cli.interrupts import stop_on_signals
    from spikewave.cli.progress import progress_bar

    reading, stop = reading_from(options), threading.Event()
    with (
        spikewave.open_recording(options.file, options.channels, **reading) as recording,
        spikewave.open_sender(options.target, recording.info, patient=options.speed > 1) as sender,
        stop_on_signals(stop),
    ):
        say(f"Offering {recording.info} at {sender.address}. Playing starts when a receiver joins.")
        with progress_bar("Playing") as progress:
            pace = {"speed": options.speed, "chunk_size": options.chunk}
            sent_s = spikewave.play(recording, sender, stop=stop, progress=progress, **pace)
    say(f"Sent {spikewave.format_duration(sent_s)} of signal.")
