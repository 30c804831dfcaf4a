"""From options to settings, recordings and engines."""

import argparse
from contextlib import ExitStack
from functools import partial
from typing import Any

from offline_replay.episodes import Outcome, gather
from offline_replay.labels import label_files, read_timed
from offline_replay.labels.times import Timebase
from offline_replay.plan import Plan
from offline_replay.recording import Recording
from offline_replay.spans import Label
from online.detectors import DETECTORS
from online.engine import load_kernels
from online.event_log import is_event_log, read_events
from online.events import Event
from online.intake import Intake
from online.jit import on_compile
from online.record.layout import is_run
from online.run import Run
from online.settings import Settings
from online.settings_file import load_settings
from online.triggers.devices import Outputs
from online.triggers.rig import Rig
from spikewave.cli.options import reading_from
from spikewave.cli.progress import progress_bar
from stream.errors import InputError, listing, notice


def plan_from(options: argparse.Namespace) -> Plan:
    """Return the settings, and the ways of reading and calibrating, that the options ask for."""
    given = {
        "channels": options.channels,
        "per_channel": options.per_channel,
        "detectors": options.detector,
        "baseline": isinstance(options.baseline, tuple) and options.baseline,
    }
    overrides: dict[str, Any] = {name: value for name, value in given.items() if value}
    limits = {"min_duration_s": options.min_duration, "merge_gap_s": options.merge_gap}
    criteria = {name: value for name, value in limits.items() if value is not None}
    settings = load_settings(options.config, preset=options.preset, **overrides)
    settings = settings.with_criteria(**criteria)
    running = [name for name in settings.detectors if not DETECTORS[name].uses_baseline]
    if settings.baseline and running:
        notice(f"The baseline span is not used by {listing(running)}, which keeps its own.")
    calibration = getattr(options, "calibration", None)
    if calibration and options.baseline:
        raise InputError("--baseline and --calibration both give the baseline. Choose one.")
    baseline = options.baseline if isinstance(options.baseline, str) else None
    offline = getattr(options, "offline", False)
    changes = None if options.preset or options.config else overrides
    reading = reading_from(options)
    return Plan(
        settings, reading, calibration, baseline, offline, changes=changes, criteria=criteria
    )


def announce_compiling() -> None:
    """Say why there is a wait."""
    notice("Compiling the detector for this machine. This happens once, if it can be cached.")


def prepare_kernels(settings: Settings) -> None:
    """Load the kernels, and say so if that will take a while."""
    with on_compile(announce_compiling):
        load_kernels(settings)


def open_outputs(
    settings: Settings, options: argparse.Namespace, stack: ExitStack
) -> Outputs | None:
    """Open and check every trigger device; return None if the loop is not to be closed."""
    given = getattr(options, "trigger", None)
    targets = [given] if given else [each.trigger.target for each in settings.animals or [settings]]
    if "arm" not in options or not (options.arm or any(targets)):
        return None
    if getattr(options, "offline", False):
        raise InputError(
            "The exact forms see the future, so they cannot trigger. Leave out --offline."
        )
    outputs = stack.enter_context(Outputs(given))
    for target in filter(None, targets):
        outputs.open(target)
    if not all(targets):
        notice("Without a --trigger, this is a dry run: decisions are logged, and nothing is sent.")
    if options.arm and any(targets) and getattr(options, "speed", 1) != 1:
        notice(
            "This replay is not in real time, so the device gets its triggers at the wrong pace."
        )
    return outputs


def open_replay(
    file: str, plan: Plan, stack: ExitStack, outputs: Outputs | None = None
) -> tuple[Recording, Intake | Rig]:
    """Open a recording, and make its engine."""
    stack.enter_context(on_compile(announce_compiling))
    return plan.for_file(file).prepare(file, stack, outputs)


def replayed(recording: Recording, engine: Intake | Rig) -> Outcome:
    """Replay a recording behind a progress bar."""
    events: list[Event] = []
    with progress_bar("Replaying") as progress:
        run = Run(
            engine,
            [events.append],
            watch=lambda _: progress(engine.time_s / recording.duration_s),
            start_time=recording.start_time,
        )
        run.consume(recording.chunks())
    if run.stop.is_set():
        raise KeyboardInterrupt
    return gather(events)


def is_as_recorded(file: str, plan: Plan) -> bool:
    """Tell whether a file is a recorded run, and no option asks for anything but what happened."""
    return is_run(file) and plan == Plan(plan.settings, changes={})


def outcome_of(file: str, plan: Plan) -> Outcome:
    """Read an event log, or else replay a recording."""
    if is_event_log(file) or is_as_recorded(file, plan):
        return gather(read_events(file))
    with ExitStack() as stack:
        return replayed(*open_replay(file, plan, stack))


def labels_from(options: argparse.Namespace, plan: Plan) -> list[list[Label]]:
    """Read the labels of each of the files."""

    def timebase(file: str) -> Timebase:
        if is_event_log(file):
            run = outcome_of(file, plan)
            return Timebase(run.start_time, run.duration_s, run.started.get("rate_hz"))
        with plan.open(file)[0] as recording:
            return Timebase.of(recording)

    return [
        [] if path is None else read_timed(path, partial(timebase, file))
        for file, path in zip(
            options.files, label_files(options.files, options.labels), strict=True
        )
    ]
