"""How files are to be replayed: from settings and file names to a recording and its engine."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from offline_replay.baselines import calibrate_on
from offline_replay.readers import open_stored
from offline_replay.recording import Recording
from offline_replay.rerun import Rerun, without_targets
from offline_replay.stored import Hints
from online.calibration import Calibration, load_calibration
from online.engine import Engine
from online.event_log import read_events
from online.intake import Intake
from online.record import layout
from online.settings import Settings
from online.triggers.devices import Outputs
from online.triggers.rig import Rig
from stream.channels import distinct_names, find_channels
from stream.errors import InputError
from stream.info import StreamInfo, check_limits
from stream.text import StrPath


@dataclass(frozen=True)
class Plan:
    """Everything besides the file that decides a replay's events."""

    settings: Settings
    reading: Mapping[str, Any] = field(default_factory=dict)
    """Keyword arguments of `open_recording`."""
    calibration_file: StrPath | None = None
    baseline_file: StrPath | None = None
    offline: bool = False
    follows_triggers: bool = True
    """A recorded closed loop is replayed with its arming, and so with its blanking."""
    changes: Mapping[str, Any] | None = None
    """If given, a recorded run is replayed with its own settings and these changes to them."""
    criteria: Mapping[str, float] = field(default_factory=dict)
    """Further changes, as keyword arguments of `Settings.with_criteria`."""

    def for_file(self, path: StrPath) -> "Plan":
        """Return the plan for one file. No device that a record names is ever opened."""
        if self.changes is None or not layout.is_run(path):
            return self
        recorded = without_targets(layout.read_settings(path))
        settings = recorded.changed(**self.changes).with_criteria(**self.criteria)
        own = replace(self, settings=settings, changes=None)
        calibration = Path(path, layout.CALIBRATION)
        is_free = not (
            self.calibration_file
            or self.baseline_file
            or {"baseline", "detectors"} & {*self.changes}
        )
        return (
            replace(own, calibration_file=calibration) if is_free and calibration.exists() else own
        )

    def open(self, path: StrPath) -> tuple[Recording, Settings]:
        """Open the chosen channels, and return the settings that then fit the recording."""
        settings, hints = self.settings, dict(self.reading)
        unit = hints.pop("unit", None)
        with ExitStack() as stack:
            file = stack.enter_context(open_stored(path, Hints(**hints)))
            names = distinct_names([channel.name for channel in file.channels])
            empty, veto = (
                None if channel is None else names[find_channels([channel], names)[0]]
                for channel in (settings.empty_channel, settings.trigger.veto_channel)
            )
            channels = settings.channels and (*settings.channels, *filter(None, (empty, veto)))
            recording = Recording(file, channels, hints.get("rate_hz"), unit)
            others = [name for name in recording.info.channels if name != veto]
            fitted = settings.changed(
                channels=others if channels and veto else None,
                line_length={"empty_channel": empty},
                trigger={"veto_channel": veto},
            )
            stack.pop_all()
        return recording, fitted

    def calibration(self) -> Calibration | None:
        """Return the named calibration, or that of the baseline file."""
        if self.baseline_file and not self.offline:
            recording, fitted = self.open(self.baseline_file)
            with recording:
                return calibrate_on(recording, fitted)
        return None if self.calibration_file is None else load_calibration(self.calibration_file)

    def prepare(
        self, path: StrPath, stack: ExitStack, outputs: Outputs | None = None
    ) -> tuple[Recording, Intake | Rig]:
        """Open a recording, and make its engine."""
        recording, fitted = self.open(path)
        stack.enter_context(recording)
        check_limits(recording.info)
        if fitted.baseline and fitted.baseline[1] > recording.duration_s:
            raise InputError(
                f"The baseline ends at {fitted.baseline[1]:g} s, but {path} lasts "
                f"{recording.duration_s:g} s. Give a span within it."
            )
        may_follow = self.follows_triggers and not self.offline and not outputs
        if may_follow and layout.is_run(path) and layout.read_header(path).closed_loop:
            return recording, Rerun(recording.info, fitted, self.calibration(), read_events(path))
        if not self.offline:
            return recording, causal_engine(recording.info, fitted, self.calibration(), outputs)
        from offline_replay.methods.engine import ExactEngine

        baseline = (
            stack.enter_context(self.open(self.baseline_file)[0]) if self.baseline_file else None
        )
        return recording, ExactEngine(recording.info, fitted, self.calibration(), baseline)


def causal_engine(
    info: StreamInfo, settings: Settings, calibration: Calibration | None, outputs: Outputs | None
) -> Engine | Rig:
    """Return a rig where there are triggers or several animals, and else the bare engine."""
    if outputs is not None:
        return Rig(info, settings, calibration, trigger=outputs)
    if not settings.animals:
        return Engine(info, settings, calibration)
    return Rig(info, without_targets(settings), calibration)
