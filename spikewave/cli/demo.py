"""Watch a simulated rat in your browser, with stimuli and shams."""

import argparse
import sys
import threading
from functools import partial
from typing import Any

import spikewave
from spikewave.cli.configuring import live_settings
from spikewave.cli.messages import say
from spikewave.cli.options import add_detection

EXAMPLE = "demo"
_UNATTENDED_S = 60.0
_WAIT_S = 30.0
_STIMULUS_S = 0.4
_POLICY = {"on": "confirmed", "sham_fraction": 0.5, "blank_s": 0.5, "seed": 0}
"""With this seed the first discharge is a sham and runs its course, and the second is stopped."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_detection(parser)
    parser.add_argument("--no-browser", action="store_true", help="show it in the terminal only")
    parser.set_defaults(wait=_WAIT_S)


def main(options: argparse.Namespace) -> None:
    from spikewave.cli.detection import detect_live

    settings, calibration = live_settings(options)
    browse = not options.no_browser and spikewave.Monitor.can_browse()
    browse = browse and spikewave.has_extra(
        "aiohttp", "monitor", "It is shown in the terminal, and not in a browser"
    )
    if browse:
        options.monitor = options.monitor or 0
    elif options.monitor is None and not options.no_browser:
        say("No browser was opened. For the address of the demo's page, add --monitor.")
    has_device = options.trigger is not None or any(settings.targets)
    is_watched = browse or (sys.stderr is not None and sys.stderr.isatty())
    if options.seconds is None and (has_device or not is_watched):
        options.seconds = _UNATTENDED_S
    length = "until Ctrl-C" if options.seconds is None else f"for {options.seconds:g} s"
    say(
        f"A simulated rat, {length}. Its first discharge starts at "
        f"{spikewave.Simulation.FIRST_DISCHARGE_S:g} s; between discharges it sleeps, explores, "
        "chews and moves."
    )
    # Channels that count as several animals are still one rat, whose shams would be stimulated.
    if has_device or settings.per_channel or settings.animals:
        animal = spikewave.Simulation(None)
    else:
        settings, animal = _close_the_loop(settings, options)
    stop = threading.Event()
    with spikewave.open_sender("zmq:tcp://127.0.0.1:*", animal.info) as sender:
        sending = partial(spikewave.play, animal, sender, stop=stop)
        amplifier = threading.Thread(target=sending, daemon=True)
        amplifier.start()
        try:
            shown: dict[str, Any] = {"browse": browse, "title": "Simulated rat"}
            detect_live(sender.address, settings, calibration, options, **shown)
        finally:
            stop.set()
            amplifier.join()


def _close_the_loop(
    settings: "spikewave.Settings", options: argparse.Namespace
) -> "tuple[spikewave.Settings, spikewave.Simulation]":
    """Make the rat itself the stimulator, and arm it. A user's own policy is kept."""
    if settings.trigger == spikewave.TriggerSettings():
        settings = settings.changed(trigger=_POLICY)
    stimulus_s = min(_STIMULUS_S, 0.8 * settings.trigger.blank_s)
    animal = spikewave.ResponsiveSimulation(None, stimulus_s=stimulus_s)
    options.trigger, options.arm = animal.stimulate, True
    say("A simulated stimulus stops its discharge, and a sham does not. No device is used.")
    return settings, animal
