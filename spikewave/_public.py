"""The names that `spikewave` exports."""

from offline_replay.labels import Label, read_labels
from offline_replay.recording import Recording, open_recording
from offline_replay.replay import replay
from offline_replay.scoring.measures import Score
from offline_replay.scoring.runs import score
from offline_replay.scoring.tuning import Tuning, tune
from offline_replay.simulator.simulation import Simulation
from online.calibration import Calibration, load_calibration
from online.detectors.swd.settings import SwdSettings
from online.engine import Engine, load_kernels
from online.event_log import EventLog, read_events
from online.events import EpisodeEvent, Event, GapEvent, LatencyEvent, QualityEvent, StatusEvent
from online.live import run_live
from online.publishers import open_publisher
from online.settings import Settings
from online.settings_file import load_settings, save_settings
from online.summary import Summary
from stream.address import open_source
from stream.errors import InputError, RunError
from stream.info import Chunk, StreamInfo
from stream.live import Source

__all__ = [
    "Calibration",
    "Chunk",
    "Engine",
    "EpisodeEvent",
    "Event",
    "EventLog",
    "GapEvent",
    "InputError",
    "Label",
    "LatencyEvent",
    "QualityEvent",
    "Recording",
    "RunError",
    "Score",
    "Settings",
    "Simulation",
    "Source",
    "StatusEvent",
    "StreamInfo",
    "Summary",
    "SwdSettings",
    "Tuning",
    "load_calibration",
    "load_kernels",
    "load_settings",
    "open_publisher",
    "open_recording",
    "open_source",
    "read_events",
    "read_labels",
    "replay",
    "run_live",
    "save_settings",
    "score",
    "tune",
]
