"""Running a recording through the engine."""

import threading
from collections.abc import Sequence

from offline_replay.pacing import timed_chunks
from offline_replay.recording import Recording
from online.intake import Intake
from online.run import Run
from online.sinks import Sink
from online.summary import Summary
from online.triggers.rig import Rig


def replay(
    recording: Recording,
    engine: Intake | Rig,
    sinks: Sequence[Sink] = (),
    *,
    speed: float | None = None,
    chunk_size: int | None = None,
    seconds: float | None = None,
    stop: threading.Event | None = None,
) -> Summary:
    """Run a recording through the engine: at full speed, or at `speed` times real time."""
    run = Run(engine, sinks, seconds=seconds, stop=stop, start_time=recording.start_time)
    return run.consume(timed_chunks(recording, speed, chunk_size))
