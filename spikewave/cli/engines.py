"""From options to settings, recordings and engines."""

import argparse
from contextlib import ExitStack
from typing import Any

from offline_replay.baselines import calibrate_on
from offline_replay.episodes import Outcome, gather
from offline_replay.recording import Recording, open_recording
from online.calibration import Calibration, load_calibration
from online.detectors import DETECTORS
from online.engine import Engine, load_kernels
from online.event_log import is_event_log, read_events
from online.events import Event
from online.intake import Intake
from online.jit import on_compile
from online.run import Run
from online.settings import Settings
from online.settings_file import load_settings
from online.triggers.devices import Outputs
from online.triggers.rig import Rig
from spikewave.cli.progress import progress_bar
from stream.errors import InputError, listing, notice
from stream.info import StreamInfo, check_limits


def settings_from(options: argparse.Namespace) -> Settings:
    """Return the settings that the options ask for."""
    given = {
        "channels": options.channels,
        "per_channel": options.per_channel,
        "detectors": options.detector,
        "baseline": isinstance(options.baseline, tuple) and options.baseline,
    }
    overrides: dict[str, Any] = {name: value for name, value in given.items() if value}
    settings = load_settings(options.config, preset=options.preset, **overrides)
    running = [name for name in settings.detectors if not DETECTORS[name].uses_baseline]
    if settings.baseline and running:
        notice(f"The baseline span is not used by {listing(running)}, which keeps its own.")
    return settings


def announce_compiling() -> None:
    """Say why there is a wait."""
    notice("Compiling the detector for this machine. This happens once.")


def prepare_kernels(settings: Settings) -> None:
    """Load the kernels, and say so if that will take a while."""
    with on_compile(announce_compiling):
        load_kernels(settings)


def _open(file: str, settings: Settings, options: argparse.Namespace) -> tuple[Recording, Settings]:
    """Open the chosen channels, and return the settings that then fit the recording."""

    def name_of(channel: str | int | None) -> str | None:
        if channel is None:
            return None
        with open_recording(file, [channel], unit="uV") as alone:
            return alone.info.channels[0]

    empty, veto = name_of(settings.empty_channel), name_of(settings.trigger.veto_channel)
    channels = settings.channels and (*settings.channels, *filter(None, (empty, veto)))
    recording = open_recording(
        file, channels, rate_hz=getattr(options, "rate", None), unit=options.unit
    )
    searched = (
        [name for name in recording.info.channels if name != veto] if channels and veto else None
    )
    named = {"line_length": {"empty_channel": empty}, "trigger": {"veto_channel": veto}}
    return recording, settings.changed(channels=searched, **named)


def calibration_from(options: argparse.Namespace, settings: Settings) -> Calibration | None:
    """Return the calibration that the options name, or that of a baseline file."""
    path = getattr(options, "calibration", None)
    if path and options.baseline:
        raise InputError("--baseline and --calibration both give the baseline. Choose one.")
    if isinstance(options.baseline, str) and not getattr(options, "offline", False):
        recording, fitted = _open(options.baseline, settings, options)
        with recording:
            prepare_kernels(settings)
            return calibrate_on(recording, fitted)
    return None if path is None else load_calibration(path)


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


def causal_engine(
    info: StreamInfo, settings: Settings, calibration: Calibration | None, outputs: Outputs | None
) -> Engine | Rig:
    """Return a rig where there are triggers or several animals, and else the bare engine."""
    if outputs is not None:
        return Rig(info, settings, calibration, trigger=outputs)
    if not settings.animals:
        return Engine(info, settings, calibration)
    animals = [each.changed(trigger={"target": None}) for each in settings.animals]
    return Rig(info, settings.changed(animals=animals), calibration)


def open_replay(
    file: str, settings: Settings, options: argparse.Namespace, stack: ExitStack
) -> tuple[Recording, Intake | Rig]:
    """Open a recording, and make its engine."""
    recording, fitted = _open(file, settings, options)
    stack.enter_context(recording)
    check_limits(recording.info)
    if settings.baseline and settings.baseline[1] > recording.duration_s:
        raise InputError(
            f"The baseline ends at {settings.baseline[1]:g} s, but {file} lasts "
            f"{recording.duration_s:g} s. Give a span within it."
        )
    calibration = calibration_from(options, settings)
    outputs = open_outputs(settings, options, stack)
    if not getattr(options, "offline", False):
        prepare_kernels(settings)
        return recording, causal_engine(recording.info, fitted, calibration, outputs)
    from offline_replay.methods.engine import ExactEngine

    stack.enter_context(on_compile(announce_compiling))
    baseline = None
    if isinstance(options.baseline, str):
        baseline = stack.enter_context(_open(options.baseline, settings, options)[0])
    return recording, ExactEngine(recording.info, fitted, calibration, baseline)


def outcome_of(file: str, settings: Settings, options: argparse.Namespace) -> Outcome:
    """Read an event log, or else replay a recording."""
    if is_event_log(file):
        return gather(read_events(file))
    events: list[Event] = []
    with ExitStack() as stack:
        recording, engine = open_replay(file, settings, options, stack)
        progress = stack.enter_context(progress_bar("Replaying"))
        run = Run(
            engine, [events.append], watch=lambda _: progress(engine.time_s / recording.duration_s)
        )
        run.consume(recording.chunks())
    if run.stop.is_set():
        raise KeyboardInterrupt
    return gather(events)
