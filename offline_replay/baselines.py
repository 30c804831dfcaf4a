"""A baseline from a separate recording, for the causal engine."""

import dataclasses

from offline_replay.recording import Recording
from online.calibration import Calibration
from online.detectors.published.readings import READING_S
from online.engine import Engine
from online.settings import LEAST_BASELINE_S, Settings
from stream.errors import InputError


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
