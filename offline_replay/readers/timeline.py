"""From a timestamp per sample to a rate and unbroken pieces, in constant memory.

Stored timestamps are rounded, or jitter. So a jump is a gap only if the times after it stay later
than those before it, and only if they stay earlier is it a clock that started again.
"""

import itertools
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from offline_replay.stored import Piece

_BLOCK = 2**19
_WINDOW = 201
_SURELY_S = 2.0
_STRAY_S = 0.05

Times = NDArray[np.float64]


class Sliceable(Protocol):
    """An array, in memory or on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice, /) -> Any: ...


def timeline(
    times: Sliceable, rate_hz: float | None = None, length: int | None = None
) -> tuple[float, list[Piece]]:
    """Return the rate and the pieces. Times are in seconds.

    With a nominal `rate_hz`, they are taken for times of arrival, which stray by several samples.
    """
    length = len(times) if length is None else length
    head = np.asarray(times[: min(length, _BLOCK)], np.float64).ravel()
    step_s, spread_s = (_mean_step(head, rate_hz), 0.0) if rate_hz else _usual_step(np.diff(head))
    least_s = max(step_s / 2, _STRAY_S if rate_hz else 0.0)
    rows = [0]
    for start in range(0, length, _BLOCK):
        low = max(0, start - _WINDOW)
        block = np.asarray(times[low : min(length, start + _BLOCK + _WINDOW)], np.float64).ravel()
        if not np.isfinite(block).all():
            raise ValueError(f"sample {low + np.isfinite(block).argmin() + 1} has no valid time")
        rows += [
            row for row in low + _breaks(block, step_s, least_s) if start <= row < start + _BLOCK
        ]
    bounds = list(itertools.pairwise([*map(int, rows), length])) if length else []
    ends = [(_at(times, first), _at(times, end - 1)) for first, end in bounds]
    if not rate_hz:
        span_s = sum(last - first for first, last in ends)
        doubt = (spread_s * len(ends) + 1e-9 * span_s) / span_s
        rate_hz = _roundest((length - len(ends)) / span_s, doubt)
    pieces: list[Piece] = []
    shift_s = 0.0
    for index, (first, end) in enumerate(bounds):
        if index and ends[index][0] < ends[index - 1][1]:
            shift_s = pieces[-1].start_s + (pieces[-1].length + 1) / rate_hz - ends[index][0]
        pieces.append(Piece(ends[index][0] + shift_s, first, end - first))
    return rate_hz, pieces


def counted(numbers: Sliceable, rate_hz: float, length: int, per_row: int = 1) -> list[Piece]:
    """Return the pieces, from the exact sample number of each row of `per_row` samples."""
    rows = [0] if length else []
    for start in range(0, length - 1, _BLOCK):
        steps = np.diff(np.ravel(numbers[start : min(length, start + _BLOCK + 1)]))
        rows += (start + 1 + np.flatnonzero(steps != per_row)).tolist()
    return [
        Piece(_at(numbers, first) / rate_hz, first * per_row, (end - first) * per_row)
        for first, end in itertools.pairwise([*rows, length])
    ]


def _at(times: Sliceable, row: int) -> float:
    return float(np.ravel(times[row : row + 1])[0])


def _usual_step(steps: Times) -> tuple[float, float]:
    """Return the mean step between samples, and by how much rounding makes it vary."""
    if not (steps > 0).any():
        raise ValueError("its times do not increase, so they give no rate")
    large = float(np.percentile(steps[steps > 0], 90, method="lower"))
    doubled = np.count_nonzero((steps > 1.5 * large) & (steps < 2.5 * large))
    # Rounded times of a rate just under their resolution skip a step again and again.
    limit = (2.5 if doubled > max(3, len(steps) / 1000) else 1.5) * large
    usual = steps[(steps > -limit) & (steps < limit)]
    if not usual.mean() > 0:
        raise ValueError("its times do not increase, so they give no rate")
    return float(usual.mean()), float(np.ptp(usual))


def _mean_step(times: Times, nominal_hz: float) -> float:
    if len(times) < 4 * _WINDOW:
        return 1 / nominal_hz
    return float(np.median(times[_WINDOW:] - times[:-_WINDOW])) / _WINDOW


def _breaks(times: Times, step_s: float, least_s: float) -> NDArray[np.intp]:
    """Return the rows that start a new piece."""
    excess = np.diff(times) - step_s
    suspect = np.abs(excess) > least_s
    if not suspect.any():
        return np.flatnonzero(suspect)
    drift, half = times - times[0] - np.arange(len(times)) * step_s, _WINDOW // 2
    lasting = np.zeros(len(excess), np.bool_)
    for signed in (drift, -drift):
        before = ndimage.maximum_filter1d(signed, _WINDOW, origin=half, mode="nearest")[:-1]
        after = ndimage.minimum_filter1d(signed, _WINDOW, origin=-half, mode="nearest")[1:]
        lasting |= after > before + least_s
    # Rounding is known from how the times wander, and at either end too little of that is seen.
    wander = np.percentile(np.abs(excess), 99.9, method="lower")
    near_end = np.minimum(np.arange(len(excess)), np.arange(len(excess))[::-1]) < _WINDOW
    lasting &= ~near_end | (np.abs(excess) > 1.5 * wander)
    lasting &= (excess > 0) | (excess < -step_s)
    return 1 + np.flatnonzero(suspect & (lasting | (np.abs(excess) > _SURELY_S + step_s)))


def _roundest(rate_hz: float, doubt: float) -> float:
    """Return the simplest rate within a relative doubt."""
    options = [round(rate_hz, digits) for digits in range(7)]
    options.insert(1, 1 / float(f"{1 / rate_hz:.3g}"))
    return next((each for each in options if abs(each / rate_hz - 1) <= doubt), rate_hz)
