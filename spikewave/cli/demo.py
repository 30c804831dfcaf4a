"""Watch a simulated rat, sent over ZMQ loopback through the live path."""

import argparse
import threading
from functools import partial

import spikewave
from spikewave.cli.configuring import live_settings
from spikewave.cli.messages import say
from spikewave.cli.options import add_detection

_DEFAULT_S = 60.0
_WAIT_S = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_detection(parser)
    parser.add_argument("--no-browser", action="store_true", help="show it in the terminal only")
    parser.set_defaults(seconds=_DEFAULT_S, wait=_WAIT_S)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.detection import detect_live

    settings, calibration = live_settings(options)
    browse = not options.no_browser and spikewave.Monitor.can_browse()
    browse = browse and spikewave.has_extra(
        "aiohttp", "monitor", "It is shown in the terminal, and not in a browser"
    )
    if browse:
        options.monitor = options.monitor or 0
    animal = spikewave.Simulation(options.seconds + 1)
    say(
        f"A simulated rat, for {options.seconds:g} s. Its first discharge starts at "
        f"{animal.FIRST_DISCHARGE_S:g} s; between discharges it sleeps, explores, chews and moves."
    )
    stop = threading.Event()
    with spikewave.open_sender("zmq:tcp://127.0.0.1:*", animal.info) as sender:
        sending = partial(spikewave.play, animal, sender, stop=stop)
        amplifier = threading.Thread(target=sending, daemon=True)
        amplifier.start()
        try:
            shown = {"browse": browse, "title": "Simulated rat"}
            detect_live(sender.address, settings, calibration, options, **shown)
        finally:
            stop.set()
            amplifier.join()
