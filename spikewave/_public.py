"""The names that `spikewave` exports."""

from offline_replay.labels import Label
from offline_replay.recording import Recording, open_recording
from offline_replay.replay import replay
from offline_replay.simulator.simulation import Simulation
from online.detectors.swd.settings import SwdSettings
from online.engine import Engine, load_kernels
from online.event_log import EventLog, read_events
from online.events import EpisodeEvent, Event, GapEvent, LatencyEvent, QualityEvent, StatusEvent
from online.live import run_live
from online.publishers import open_publisher
from online.settings import Settings
from online.settings_file import load_settings
from online.summary import Summary
from stream.address import open_source
from stream.errors import InputError, RunError
from stream.info import Chunk, StreamInfo
from stream.live import Source

__all__ = [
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
    "Settings",
    "Simulation",
    "Source",
    "StatusEvent",
    "StreamInfo",
    "Summary",
    "SwdSettings",
    "load_kernels",
    "load_settings",
    "open_publisher",
    "open_recording",
    "open_source",
    "read_events",
    "replay",
    "run_live",
]
