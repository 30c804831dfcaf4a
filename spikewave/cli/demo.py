"""Watch a simulated rat, sent over ZMQ loopback through the live path."""

import argparse
import threading
from collections import deque

from spikewave.cli.options import add_detection

_DEFAULT_S = 60.0
_WAIT_S = 30.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_detection(parser)
    parser.add_argument("--no-browser", action="store_true", help="show it in the terminal only")
    parser.set_defaults(seconds=_DEFAULT_S)


def main(options: argparse.Namespace) -> None:
    from offline_replay.pacing import send_all, timed_chunks
    from offline_replay.simulator.simulation import FIRST_DISCHARGE_S, Simulation
    from online.monitor.process import has_browser
    from spikewave.cli.detection import detect_live
    from spikewave.cli.display import say
    from spikewave.cli.engines import plan_from
    from stream.address import open_sender
    from stream.extras import installed

    plan = plan_from(options)
    if not options.no_browser and has_browser():
        options.browse = installed(
            "aiohttp", "monitor", "It is shown in the terminal, and not in a browser"
        )
        options.monitor = options.monitor or (0 if options.browse else options.monitor)
    animal = Simulation(options.seconds + 1)
    say(
        f"A simulated rat, for {options.seconds:g} s. Its first discharge starts at "
        f"{FIRST_DISCHARGE_S:g} s; between discharges it sleeps, explores, chews and moves."
    )
    stop = threading.Event()
    with open_sender("zmq:tcp://127.0.0.1:*", animal.info) as sender:
        sending = send_all(timed_chunks(animal, speed=1.0), sender, stop)
        amplifier = threading.Thread(target=deque, args=(sending, 0), daemon=True)
        amplifier.start()
        try:
            detect_live(sender.address, plan, options, _WAIT_S)
        finally:
            stop.set()
            amplifier.join()
