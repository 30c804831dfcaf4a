"""Keep an animal's baseline in a file, so that later runs detect from their first second."""

import argparse
from contextlib import ExitStack
from dataclasses import replace
from typing import cast

from spikewave.cli.options import add_reading, add_settings, add_wait, positive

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
    parser.set_defaults(events=None, record=None)
    add_reading(parser)


def main(options: argparse.Namespace) -> None:
    from online.engine import Engine
    from online.intake import Intake
    from online.live import LiveRun
    from online.run import Run
    from online.triggers.rig import Rig
    from spikewave.cli.detection import displayed
    from spikewave.cli.display import say
    from spikewave.cli.engines import open_replay, plan_from, prepare_kernels
    from stream.address import is_address, open_source
    from stream.output import check_output

    check_output(options.out, [".json"], [options.source])
    plan = plan_from(options)
    settings = plan.settings.changed(animals=())
    if settings.swd.method == "rules":
        # Remember long, so that the baseline spans sleep and wake, not just the last two minutes.
        settings = settings.changed(swd={"baseline_s": _MEMORY_S})
    with ExitStack() as stack:
        if is_address(options.source):
            options.seconds = options.seconds or _LIVE_S
            prepare_kernels(settings)
            source = stack.enter_context(
                open_source(options.source, wait_s=options.wait, unit=options.unit)
            )
            engine: Intake | Rig = Engine(source.info, settings)
            stack.enter_context(displayed(LiveRun, engine, [], options)).follow(source)
        else:
            recording, engine = open_replay(
                options.source,
                replace(plan, settings=settings, changes=None, follows_triggers=False),
                stack,
            )
            run = stack.enter_context(displayed(Run, engine, [], options, recording))
            run.consume(recording.chunks())
    cast(Engine, engine).calibration().save(options.out)
    say(f"Wrote {options.out}. Use it with --calibration {options.out}")
