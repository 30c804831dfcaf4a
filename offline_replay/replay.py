"""Running a recording through the engine."""

import threading
from collections.abc import Sequence
from typing import Any

from offline_replay.logs import read_header
from offline_replay.recording import Recording
from offline_replay.run_config import RunConfig
from online.config import Settings
from online.engine import BaseEngine
from online.outputs.background import Sink
from online.outputs.summary import Summary
from online.pipeline import Pipeline
from stream.text import StrPath


def replay(
    recording: Recording,
    engine: BaseEngine,
    sinks: Sequence[Sink] = (),
    *,
    speed: float | None = None,
    chunk_size: int | None = None,
    seconds: float | None = None,
    stop: threading.Event | None = None,
) -> Summary:
    """Run a recording through an engine: at full speed, or at `speed` times real time.

    Parameters
    ----------
    recording
        The source.
    engine, sinks, speed, chunk_size, seconds, stop
        As for `Pipeline`, of which this is a short form.
    """
    pace: dict[str, Any] = {"speed": speed, "chunk_size": chunk_size, "seconds": seconds}
    with Pipeline(recording, engine=engine, sinks=sinks, stop=stop, **pace) as pipeline:
        return pipeline.run()


def replay_run(folder: StrPath, sinks: Sequence[Sink] = ()) -> Summary:
    """Replay a recorded run with its own settings, to the same events and trigger decisions.

    Parameters
    ----------
    folder
        The recorded run.
    sinks
        Functions to call with each event.
    """
    read_header(folder)
    with RunConfig(Settings(), changes={}).pipeline(folder, sinks=sinks) as pipeline:
        return pipeline.run()
