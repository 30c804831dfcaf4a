"""Save an animal's baseline, for later runs to start from."""

import argparse
from dataclasses import replace
from typing import cast

import spikewave
from spikewave.cli.configuring import config_from
from spikewave.cli.messages import compiling_announced, say
from spikewave.cli.options import add_reading, add_settings, add_wait, positive
from spikewave.cli.outputs import claimed, inputs_of, may_write

EXAMPLE = "calibrate rat7.edf --out rat7.json"
_LIVE_S = 120.0
_MEMORY_S = 1800.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="SOURCE", help="a recording, lsl:NAME or zmq:tcp://HOST:PORT"
    )
    parser.add_argument("--out", required=True, metavar="FILE.json", help="where it goes")
    parser.add_argument(
        "--seconds",
        type=positive,
        metavar="N",
        help=f"use N s (default: a whole file, or {_LIVE_S:g} s live)",
    )
    add_wait(parser)
    add_settings(parser, calibration=False)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    spikewave.check_output(options.out, [".json"], inputs_of(options), "spikewave-calibration")
    with claimed(options, options.out):
        _calibrate(options)


def _calibrate(options: argparse.Namespace) -> None:
    from spikewave.cli.detection import displayed

    config = config_from(options)
    settings = config.settings.changed(animals=()).without_targets()
    if settings.swd.method == "rules":
        # Remember long, so that the baseline spans sleep and wake, not just the last two minutes.
        settings = settings.changed(swd={"baseline_s": _MEMORY_S})
    with compiling_announced():
        if spikewave.is_address(options.source):
            stream = {"wait_s": options.wait, "unit": options.unit}
            seconds = options.seconds or _LIVE_S
            pipeline = spikewave.Pipeline(options.source, settings, seconds=seconds, **stream)
        else:
            config = replace(config, settings=settings, changes=None, follows_triggers=False)
            pipeline = config.pipeline(options.source, seconds=options.seconds)
    with displayed(pipeline):
        if may_write(pipeline, options.out):
            cast(spikewave.Engine, pipeline.engine).calibration().save(options.out)
            say(f"Wrote {options.out}. Use it with --calibration {options.out}")
