"""Giving out a recording's chunks at the times that an amplifier would."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator

from stream.info import Chunk
from stream.live import WAKE_S, Sender, StoredSource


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


def play(
    recording: StoredSource,
    sender: Sender,
    *,
    speed: float = 1.0,
    chunk_size: int | None = None,
    stop: threading.Event | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> float:
    """Wait for a receiver, and then send it a recording as an amplifier would.

    Parameters
    ----------
    recording
        What to send.
    sender
        From `open_sender`.
    speed
        The multiple of real time.
    chunk_size
        The samples to send at once. By default, those of 10 ms.
    stop
        Stop when this is set.
    progress
        Called with the share that has been sent.

    Returns
    -------
    float
        The seconds of signal sent.
    """
    chunks, stop, sent_s = recording.timed_chunks(speed, chunk_size), stop or threading.Event(), 0.0
    while not (stop.is_set() or sender.wait_for_receiver(WAKE_S)):
        pass
    for chunk in chunks:
        while chunk is not None and not stop.is_set():
            if sender.send(chunk):
                sent_s = ((chunk.first_sample or 0) + len(chunk.samples)) / recording.info.rate_hz
                progress(sent_s / recording.duration_s)
                break
        if stop.is_set():
            break
    return sent_s
