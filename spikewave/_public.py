"""The names that `spikewave` exports. Type checkers import this; `spikewave` only reads it."""

from offline_replay.batch import batch
from offline_replay.batch.tables import BatchResult
from offline_replay.evoked.response import Response, analyse_responses
from offline_replay.evoked.settings import EvokedSettings
from offline_replay.evoked.steps import (
    band_waveforms,
    cut_intervals,
    find_afterdischarge,
    find_spikes,
    spectrum,
)
from offline_replay.evoked.stimuli import Stimulus, find_stimuli, marked_stimuli
from offline_replay.evoked.study import Study, evoked
from offline_replay.export import export, to_annotations
from offline_replay.labels import read_labels
from offline_replay.methods.engine import ExactEngine
from offline_replay.methods.focus import focus_map
from offline_replay.recording import Recording, open_recording
from offline_replay.replay import replay, replay_run
from offline_replay.report import write_report
from offline_replay.scoring.measures import Score
from offline_replay.scoring.runs import score
from offline_replay.scoring.tuning import Tuning, tune
from offline_replay.simulator.responsive import ResponsiveSimulation
from offline_replay.simulator.simulation import Simulation
from offline_replay.spans import Label
from online.calibration import Calibration, load_calibration
from online.detectors.published.line_length.settings import LineLengthSettings
from online.detectors.published.ridge.settings import RidgeSettings
from online.detectors.published.spike_count.settings import SpikeCountSettings
from online.detectors.published.spikes.settings import HfoSettings, SpikesSettings
from online.detectors.swd.settings import SwdSettings
from online.engine import Engine, load_kernels
from online.event_log import EventLog, read_events
from online.events import (
    EpisodeEvent,
    Event,
    GapEvent,
    LatencyEvent,
    MarkerEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
)
from online.live import run_live
from online.publishers import open_publisher
from online.settings import Settings
from online.settings_file import load_settings, save_settings
from online.summary import Summary
from online.triggers.devices import send_test_pulse
from online.triggers.rig import Rig
from online.triggers.settings import TriggerSettings
from stream.address import open_source
from stream.errors import InputError, RunError
from stream.info import Chunk, StreamInfo
from stream.live import Source

__all__ = [
    "BatchResult",
    "Calibration",
    "Chunk",
    "Engine",
    "EpisodeEvent",
    "Event",
    "EventLog",
    "EvokedSettings",
    "ExactEngine",
    "GapEvent",
    "HfoSettings",
    "InputError",
    "Label",
    "LatencyEvent",
    "LineLengthSettings",
    "MarkerEvent",
    "QualityEvent",
    "Recording",
    "Response",
    "ResponsiveSimulation",
    "RidgeSettings",
    "Rig",
    "RunError",
    "Score",
    "Settings",
    "Simulation",
    "Source",
    "SpikeCountSettings",
    "SpikesSettings",
    "StatusEvent",
    "Stimulus",
    "StreamInfo",
    "Study",
    "Summary",
    "SwdSettings",
    "TriggerEvent",
    "TriggerSettings",
    "Tuning",
    "analyse_responses",
    "band_waveforms",
    "batch",
    "cut_intervals",
    "evoked",
    "export",
    "find_afterdischarge",
    "find_spikes",
    "find_stimuli",
    "focus_map",
    "load_calibration",
    "load_kernels",
    "load_settings",
    "marked_stimuli",
    "open_publisher",
    "open_recording",
    "open_source",
    "read_events",
    "read_labels",
    "replay",
    "replay_run",
    "run_live",
    "save_settings",
    "score",
    "send_test_pulse",
    "spectrum",
    "to_annotations",
    "tune",
    "write_report",
]
