"""How a stream's samples arrive: how fast, in what pieces, how late, and how many never do."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.info import Chunk, StreamInfo

RATE_TOLERANCE = 0.01
LONG_CHUNK_S = 0.05
_LEAST_SPAN_S = 1.0


@dataclass(frozen=True)
class Delivery:
    """The rate counts the lost samples too, and sizes and ages without a prefix are medians."""

    seconds: float
    rate_hz: float | None
    chunk_samples: int | None
    largest_chunk_samples: int | None
    longest_wait_s: float
    age_s: float | None
    worst_age_s: float | None
    lost_samples: int
    gaps: int


class DeliveryMeter:
    """Notes each chunk's arrival."""

    def __init__(self) -> None:
        self._began_at = self._ended_at = time.perf_counter()
        self._arrivals: list[tuple[float, int, int]] = []
        """The time, the end in the stream and the rows of each."""
        self._ages_s: list[float] = []
        self._lost: list[int] = []

    def take(self, chunk: Chunk) -> None:
        """Note one."""
        expected = self._arrivals[-1][1] if self._arrivals else chunk.first_sample or 0
        first, rows = (
            expected if chunk.first_sample is None else chunk.first_sample,
            len(chunk.samples),
        )
        self._lost += [first - expected] * (first > expected)
        self._arrivals.append((chunk.arrived_at or time.perf_counter(), first + rows, rows))
        if chunk.age_s is not None:
            self._ages_s.append(max(0.0, chunk.age_s))

    def stop(self) -> None:
        """End the listening."""
        self._ended_at = time.perf_counter()

    def result(self) -> Delivery:
        """Sum up."""
        times_s, sizes = [each[0] for each in self._arrivals], [each[2] for each in self._arrivals]
        waits_s = np.diff([self._began_at, *np.clip(times_s, self._began_at, None), self._ended_at])
        return Delivery(
            seconds=round(self._ended_at - self._began_at, 3),
            rate_hz=self._measured_rate_hz(),
            chunk_samples=round(np.median(sizes)) if sizes else None,
            largest_chunk_samples=max(sizes, default=None),
            longest_wait_s=round(float(waits_s.max()), 4),
            age_s=float(np.median(self._ages_s)) if self._ages_s else None,
            worst_age_s=max(self._ages_s, default=None),
            lost_samples=sum(self._lost),
            gaps=len(self._lost),
        )

    def _measured_rate_hz(self) -> float | None:
        """Fit a line to the promptest arrivals. A backlog or a hiccup only ever delays some."""
        if len(self._arrivals) < 4:
            return None
        times_s, ends = np.array(self._arrivals)[:, :2].T
        times_s, ends = times_s - times_s[0], ends - ends[0]
        if times_s[-1] < _LEAST_SPAN_S:
            return None
        lags_s = times_s - ends * (times_s[-1] / ends[-1])
        early, late = times_s <= times_s[-1] / 3, times_s >= 2 * times_s[-1] / 3
        a, b = (np.flatnonzero(part)[lags_s[part].argmin()] for part in (early, late))
        return round(float((ends[b] - ends[a]) / (times_s[b] - times_s[a])), 2)


def delivery_advice(found: Delivery, info: StreamInfo, max_age_s: float) -> Iterator[str]:
    """Yield what to fix."""
    if found.chunk_samples is None:
        return
    chunk_s = found.chunk_samples / info.rate_hz
    # Arrivals jitter by some milliseconds, which counts in a short check.
    if found.rate_hz and abs(found.rate_hz / info.rate_hz - 1) > max(
        RATE_TOLERANCE, 0.05 / found.seconds
    ):
        yield (
            f"The stream says {info.rate_hz:g} Hz, but {found.rate_hz:.1f} samples a second "
            "arrive. Correct the rate at the sender: otherwise all times and frequencies are wrong."
        )
    if found.gaps:
        yield (
            f"{found.lost_samples} samples were lost. Close other programs, and check the cables "
            "and the network; avoid Wi-Fi and USB hubs."
        )
    if chunk_s > LONG_CHUNK_S:
        yield (
            f"Samples come in chunks of {1000 * chunk_s:.0f} ms, and a trigger can be late by as "
            "much. Have the sender use smaller chunks."
        )
    if found.longest_wait_s > chunk_s + max_age_s:
        yield (
            f"Once, nothing came for {found.longest_wait_s:.1f} s. Triggers are withheld after "
            "such a pause. Close other programs, and switch off power saving."
        )
    if found.age_s and found.age_s > min(max_age_s, 0.1):
        yield (
            f"Samples are {1000 * found.age_s:.0f} ms old when they arrive, and from "
            f"{1000 * max_age_s:.0f} ms on they fire nothing. Shorten the sender's buffer, or "
            "correct its clock."
        )
