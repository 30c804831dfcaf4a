"""Giving out a recording's chunks at the times that an amplifier would."""

import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator

from offline_replay.recording import Recording
from stream.errors import InputError
from stream.info import Chunk
from stream.live import WAKE_S, Sender

PACED_CHUNK_S = 0.01
_LONGEST_CHUNK_S = 0.25


def timed_chunks(
    recording: Recording, speed: float | None, size: int | None = None
) -> Iterator[Chunk | None]:
    """Return the chunks, paced at `speed` times real time unless that is None."""
    if speed is None:
        return recording.chunks(size)
    if not 0 < speed < math.inf:
        raise InputError(f"The speed is {speed!r}. Give a positive number; 1 is real time.")
    rate_hz = recording.info.rate_hz
    size = size or max(1, round(min(PACED_CHUNK_S * speed, _LONGEST_CHUNK_S) * rate_hz))
    return paced(recording.chunks(size), rate_hz * speed)


def paced(
    chunks: Iterable[Chunk],
    samples_per_s: float,
    clock: Callable[[], float] = time.perf_counter,
    sleep: Callable[[float], None] = time.sleep,
) -> Iterator[Chunk | None]:
    """Yield each chunk when its last sample is due, and None now and then during a long wait.

    Every deadline is counted from the start, so lateness never adds up.
    """
    started_at = clock()
    for chunk in chunks:
        due_at = started_at + ((chunk.first_sample or 0) + len(chunk.samples)) / samples_per_s
        while (wait_s := due_at - clock()) > WAKE_S:
            sleep(WAKE_S)
            yield None
        if wait_s > 0:
            sleep(wait_s)
        yield chunk


def send_all(
    chunks: Iterable[Chunk | None], sender: Sender, stop: threading.Event
) -> Iterator[Chunk]:
    """Wait for a receiver, and then send the chunks until `stop`, yielding each once sent."""
    while not sender.wait_for_receiver(WAKE_S):
        if stop.is_set():
            return
    for chunk in chunks:
        while chunk is not None and not stop.is_set():
            if sender.send(chunk):
                yield chunk
                break
        if stop.is_set():
            return
