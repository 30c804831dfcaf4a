"""Running a recording through the engine."""

import threading
from collections.abc import Sequence
from contextlib import ExitStack

from offline_replay.pacing import timed_chunks
from offline_replay.plan import Plan
from offline_replay.recording import Recording
from online.intake import Intake
from online.record.layout import read_header
from online.run import Run
from online.settings import Settings
from online.sinks import Sink
from online.summary import Summary
from online.triggers.rig import Rig
from stream.text import StrPath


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


def replay_run(folder: StrPath, sinks: Sequence[Sink] = ()) -> Summary:
    """Replay a recorded run with its own settings, to the same events and trigger decisions."""
    read_header(folder)
    with ExitStack() as stack:
        return replay(*Plan(Settings(), changes={}).for_file(folder).prepare(folder, stack), sinks)
