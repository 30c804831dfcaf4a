"""How files are to be replayed: from settings and file names to a recording and its engine."""

import dataclasses
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from offline_replay.amplitude import check_amplitude
from offline_replay.episodes import UNNAMED, gather
from offline_replay.logs import is_run, read_events, read_header
from offline_replay.readers import open_stored
from offline_replay.recording import Recording, open_recording
from offline_replay.rerun import Redetection, Rerun
from offline_replay.stored import Hints
from online.config import Settings, from_version_1
from online.detectors.published.readings import READING_S
from online.detectors.swd.network.weights import is_shipped
from online.engine import BaseEngine, Engine
from online.events import Event
from online.outputs import run_folder
from online.outputs.event_log import is_event_log
from online.pipeline import Pipeline
from online.rig import new_engine
from online.settings.calibration import Calibration, load_calibration
from online.settings.common import LEAST_BASELINE_S
from online.triggers.devices import Targets, TriggerOutputs, open_outputs
from stream.channels import distinct_names, find_channels
from stream.errors import InputError, notice
from stream.info import check_limits
from stream.text import StrPath


@dataclass(frozen=True)
class RunConfig:
    """Everything besides the file that decides a replay's events.

    Parameters
    ----------
    settings
        The detection's. Only the channels that they choose are read.
    reading
        Keyword arguments of `open_recording`.
    calibration_file, baseline_file
        A calibration, or else a recording of the same animal's normal signal.
    offline
        Use the offline forms of the published methods.
    follows_triggers
        A recorded closed loop is replayed with its arming, and so with its blanking.
    changes
        If given, a recorded run is replayed with its own settings and these changes to them.
    criteria
        Further changes to those, as keyword arguments of `Settings.with_criteria`.
    as_stimulated
        A recorded closed loop makes no trigger decision, and is blanked where it was stimulated.

    Examples
    --------
    >>> with RunConfig(Settings(channels=["FrL"])).pipeline("rat7.edf", events="-") as pipeline:
    ...     summary = pipeline.run()
    """

    settings: Settings
    reading: Mapping[str, Any] = field(default_factory=dict)
    calibration_file: StrPath | None = None
    baseline_file: StrPath | None = None
    offline: bool = False
    follows_triggers: bool = True
    changes: Mapping[str, Any] | None = None
    criteria: Mapping[str, float] = field(default_factory=dict)
    as_stimulated: bool = False

    def pipeline(
        self,
        path: StrPath,
        *,
        trigger: Targets | None = None,
        arm: bool = False,
        use_targets: bool = False,
        **options: Any,
    ) -> Pipeline:
        """Open a file, and return the pipeline that replays it.

        Parameters
        ----------
        path
            A recording, or a recorded run.
        trigger, arm, **options
            As for `Pipeline`.
        use_targets
            Open the devices that the settings name. Those that a recorded run names never are.
        """
        config = self.for_file(path)
        settings = config.settings if use_targets else config.settings.without_targets()
        if self.offline and (trigger or arm or any(settings.targets)):
            raise InputError(
                "The offline forms see the future, so they cannot trigger. Leave out --offline."
            )
        if self.offline and options.get("record"):
            raise InputError(
                "An offline form cannot be recorded as a run. Leave out --offline or --record."
            )
        if arm and (trigger or any(settings.targets)) and options.get("speed") != 1:
            notice(
                "This replay is not in real time, so the device gets its triggers "
                "at the wrong pace."
            )
        with ExitStack() as stack:
            outputs = open_outputs(settings, trigger, stack, arm=arm)
            recording, engine = config._prepare(path, stack, outputs)
            pipeline = Pipeline(recording, engine=engine, arm=arm, **options)
            pipeline.resources.enter_context(stack.pop_all())
        return pipeline

    def events(
        self, path: StrPath, progress: Callable[[float], None] = lambda share: None
    ) -> list[Event]:
        """Return a file's events: read where it holds them, and else found by replaying it.

        Parameters
        ----------
        path
            An event log, a recorded run or a recording.
        progress
            Called with the share that has been replayed.
        """
        if is_event_log(path) or self.is_as_recorded(path):
            return list(read_events(path))
        events: list[Event] = []
        with self.pipeline(path, sinks=[events.append]) as pipeline:
            pipeline.run(lambda now: progress(now.engine.time_s / (now.duration_s or 1)))
        if pipeline.stop.is_set():
            raise KeyboardInterrupt
        return events

    def is_as_recorded(self, path: StrPath) -> bool:
        """Tell whether a path is a recorded run, and this configuration changes nothing in it.

        Parameters
        ----------
        path
            Any file or folder.
        """
        if not is_run(path) or self.changes is None or self.changes.keys() - {"subject"}:
            return False
        return replace(self, as_stimulated=False) == RunConfig(self.settings, changes=self.changes)

    def for_file(self, path: StrPath) -> "RunConfig":
        """Return the configuration that applies to one file.

        Parameters
        ----------
        path
            A recording, or a recorded run.

        Returns
        -------
        RunConfig
            This one, unless the path is a recorded run. With `changes`, it then has the run's own
            settings, with those changes. It also has the run's calibration, unless a calibration, a
            baseline or detectors are chosen here. Without `changes`, it keeps the run's animals
            apart, unless channels or animals are chosen here.
        """
        if not is_run(path):
            return self
        if self.changes is None:
            return replace(self, settings=_with_animals_of(path, self.settings))
        recorded = recorded_settings(path).without_targets()
        settings = recorded.changed(**self.changes).with_criteria(**self.criteria)
        if isinstance(trigger := self.changes.get("trigger"), Mapping):
            settings = settings.with_trigger(**trigger)
        own = replace(self, settings=settings, changes=None)
        calibration = Path(path, run_folder.CALIBRATION)
        is_free = not (
            self.calibration_file
            or self.baseline_file
            or {"baseline", "detectors"} & {*self.changes}
        )
        return (
            replace(own, calibration_file=calibration) if is_free and calibration.exists() else own
        )

    def open(self, path: StrPath) -> tuple[Recording, Settings]:
        """Open the channels of a file that the settings choose.

        Parameters
        ----------
        path
            A recording, or a recorded run.

        Returns
        -------
        recording : Recording
            The open recording. Close it after use.
        settings : Settings
            The settings, with their choice of channels adjusted to fit that recording.
        """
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
            check_amplitude(recording)
            recording.reopen = partial(
                open_recording, file.name, recording.info.channels, **self.reading
            )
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
            if self.calibration_file:
                notice(f"{self.calibration_file} is not used, since a baseline file is given.")
            recording, fitted = self.open(self.baseline_file)
            with recording:
                return calibrate_on(recording, fitted)
        return None if self.calibration_file is None else load_calibration(self.calibration_file)

    def _prepare(
        self, path: StrPath, stack: ExitStack, outputs: TriggerOutputs | None
    ) -> tuple[Recording, BaseEngine]:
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
        header = read_header(path) if is_run(path) else None
        if is_later_day := header and header.series and header.series.same_engine:
            notice(
                f"The detector of {path} went on from the day before. A replay starts afresh, so "
                "its episodes can differ a little from those of the folder's own log."
            )
        if may_follow and header and header.closed_loop:
            if self.as_stimulated or is_later_day:  # Then the state of its triggers is not known.
                run = gather(read_events(path))
                return recording, Redetection(recording.info, fitted, self.calibration(), run)
            return recording, Rerun(recording.info, fitted, self.calibration(), read_events(path))
        if not self.offline:
            return recording, new_engine(recording.info, fitted, self.calibration(), outputs)
        from offline_replay.methods.engine import ExactEngine

        baseline = (
            stack.enter_context(self.open(self.baseline_file)[0]) if self.baseline_file else None
        )
        return recording, ExactEngine(recording.info, fitted, self.calibration(), baseline)


def recorded_settings(folder: StrPath) -> Settings:
    """Return the settings that decide as the run did. A lab's own weights are in its folder."""
    header = read_header(folder)
    for table in (header.settings, *(header.settings.get("animals") or ())):
        # A run from before the guard was made without it.
        table["trigger"] = {"artefact_guard": False} | table.get("trigger", {})
    if header.version == 1:
        return from_version_1(header.settings, f"the recorded run {folder}")
    return Settings(**header.settings).with_weights(
        lambda weights: weights if is_shipped(weights) else str(Path(folder, weights).absolute())
    )


def _with_animals_of(run: StrPath, settings: Settings) -> Settings:
    if settings.channels or settings.per_channel or settings.animals:
        return settings
    then = read_header(run).settings
    if animals := then.get("animals"):
        tables = [{"name": each["subject"], "channels": each["channels"]} for each in animals]
        return settings.changed(animals=tables)
    names = ("channels", "per_channel", *["subject"] * (settings.subject == UNNAMED))
    return settings.changed(**{name: then[name] for name in names if name in then})


def calibrate_on(recording: Recording, settings: Settings) -> Calibration:
    """Learn from a whole recording of normal signal."""
    if recording.duration_s < LEAST_BASELINE_S + 1:
        raise InputError(f"The baseline is too short. Give over {LEAST_BASELINE_S + 1:g} s.")
    # A span is taken up at the end of a reading, so it must end before the last one does.
    end_s = max(LEAST_BASELINE_S, recording.duration_s - READING_S)
    engine = Engine(recording.info, dataclasses.replace(settings, baseline=(0.0, end_s)))
    for chunk in recording.chunks():
        engine.process(chunk)
    return engine.calibration()
