"""From a timestamp per sample to a rate and unbroken pieces, in constant memory, for every format.

Stored timestamps are rounded, jitter, or come in batches. So a jump is a gap only if the times
after it stay later than those before. Only if they stay earlier is it a clock that started again.
"""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from offline_replay.readers.stamps import BLOCK, Sliceable, Times
from offline_replay.stored import Piece
from stream.errors import notice
from stream.info import MAX_RATE_HZ

_WINDOW = 201
_SURELY_S = 2.0
_STRAY_S = 0.05
_CATCH_UP_S = 10.0
"""Samples that are stamped on arrival may be this late, without any being lost."""
_LONGEST_BATCH_S = 1.05
_SWEEP_ROWS = 256
_NO_RATE = "its times do not increase, so they give no rate. Give --rate HZ"


class _Pace(NamedTuple):
    """How a file's times go on where nothing is missing."""

    step_s: float
    spread_s: float
    """By how much a time may be off."""
    least_s: float
    """The shortest gap that can be told."""
    surely_s: float = _SURELY_S
    window: int = _WINDOW
    batch_s: float = 0.0
    """If times come in batches: a step of over this starts one."""


def timeline(
    times: Sliceable,
    stated_hz: float | None = None,
    length: int | None = None,
    *,
    of_arrival: bool = False,
) -> tuple[float, list[Piece]]:
    """Return the rate and the pieces. Times are in seconds.

    A stated rate wins unless the times prove it wrong. Times `of_arrival` never do.
    """
    length = len(times) if length is None else length
    head = _block(times, 0, min(length, BLOCK))
    if stated_hz and np.count_nonzero(np.diff(head) > 0) < min(3, length - 1):
        return stated_hz, [Piece(float(head[0]), 0, length)]
    pace = _batched(head) or (_arriving(head, stated_hz) if of_arrival else _regular(head))
    rows = [0]
    for start in range(0, length, BLOCK):
        low = max(0, start - pace.window)
        block = _block(times, low, min(length, start + BLOCK + pace.window))
        rows += [row for row in low + _breaks(block, pace) if start <= row < start + BLOCK]
    bounds = list(itertools.pairwise([*map(int, rows), length])) if length else []
    anchors = [_anchors(times, first, end, pace) for first, end in bounds]
    rate_hz = stated_hz if stated_hz and of_arrival else _rate(anchors, pace, stated_hz)
    pieces: list[Piece] = []
    shift_s = 0.0
    for index, ((first, end), (row, at_s, _, _)) in enumerate(zip(bounds, anchors, strict=True)):
        start_s = at_s - (row - first) / rate_hz
        if index and at_s < anchors[index - 1][3]:
            shift_s = pieces[-1].start_s + (pieces[-1].length + 1) / rate_hz - start_s
        pieces.append(Piece(start_s + shift_s, first, end - first))
    return rate_hz, pieces


def counted(numbers: Sliceable, rate_hz: float, length: int, per_row: int = 1) -> list[Piece]:
    """Return the pieces, from the exact sample number of each row of `per_row` samples.

    Numbers that stand still, as the zeros after a crash, say nothing: those rows follow on.
    """
    rows = [0] if length else []
    for start in range(0, length - 1, BLOCK):
        block = np.ravel(numbers[start : min(length, start + BLOCK + 1)])
        steps, is_blank = np.diff(block), (block[1:] == 0) & (np.append(block[2:], 0) == 0)
        rows += (start + 1 + np.flatnonzero((steps != per_row) & (steps != 0) & ~is_blank)).tolist()
    return [
        Piece(_at(numbers, first) / rate_hz, first * per_row, (end - first) * per_row)
        for first, end in itertools.pairwise([*rows, length])
    ]


def _at(times: Sliceable, row: int) -> float:
    return float(np.ravel(times[row : row + 1])[0])


def _block(times: Sliceable, start: int, stop: int) -> Times:
    block = np.asarray(times[start:stop], np.float64).ravel()
    if not np.isfinite(block).all():
        raise ValueError(f"sample {start + np.isfinite(block).argmin() + 1} has no valid time")
    return block


def _regular(times: Times) -> _Pace:
    steps = np.diff(times)
    if not (steps > 0).any():
        raise ValueError(_NO_RATE)
    large = float(np.percentile(steps[steps > 0], 90, method="lower"))
    doubled = np.count_nonzero((steps > 1.5 * large) & (steps < 2.5 * large))
    # Rounded times of a rate just under their resolution skip a step again and again.
    limit = (2.5 if doubled > max(3, len(steps) / 1000) else 1.5) * large
    usual = steps[(steps > -limit) & (steps < limit)]
    if not (step_s := float(usual.mean())) > 0:
        raise ValueError(_NO_RATE)
    return _Pace(step_s, float(np.ptp(usual)), step_s / 2)


def _arriving(times: Times, stated_hz: float | None) -> _Pace:
    step_s = 1 / stated_hz if stated_hz else _regular(times).step_s
    if len(times) >= 4 * _WINDOW:
        step_s = float(np.median(times[_WINDOW:] - times[:-_WINDOW])) / _WINDOW
    return _Pace(step_s, 0.0, max(step_s / 2, _STRAY_S))


def _batched(times: Times) -> _Pace | None:
    """Tell rows that are stamped a packet at a time, or by a coarse clock, from those with gaps."""
    steps = np.diff(times)
    if len(steps) < 8 or np.mean(steps < 0) > 0.2:  # Mere jitter goes both ways.
        return None
    within_s = max(0.0, float(np.percentile(steps, 35)))
    firsts = 1 + np.flatnonzero(steps > 4 * within_s)
    if len(firsts) < 3:
        return None
    # Stamps inside a packet jitter too, so only the steps that carry most of the time count.
    batch_s = max(4 * within_s, 0.1 * float(np.percentile(steps[firsts - 1], 75, method="lower")))
    firsts = 1 + np.flatnonzero(steps > batch_s)
    if len(firsts) < 3:
        return None
    period_s, rows = float(np.median(np.diff(times[firsts]))), float(np.median(np.diff(firsts)))
    are_sweeps = within_s > 0.9 / MAX_RATE_HZ and rows >= _SWEEP_ROWS
    is_slow = within_s > 0 and period_s > _LONGEST_BATCH_S
    if are_sweeps or is_slow or rows < 2 or np.median(steps[firsts - 1]) < period_s / 2:
        return None
    apart = max(1, min(len(firsts) // 4, round(2 / period_s)))
    spans_s = times[firsts[apart:]] - times[firsts[:-apart]]
    slopes_s = spans_s / (firsts[apart:] - firsts[:-apart])
    step_s = float(slopes_s[np.abs(slopes_s / np.median(slopes_s) - 1) < 0.1].mean())
    late_s = np.abs(np.diff(times[firsts]) - np.diff(firsts) * step_s)
    window = min(BLOCK, max(_WINDOW, round(max(4 * period_s, 5.0) / step_s))) | 1
    spread_s = step_s + float(np.percentile(late_s, 90, method="lower"))
    least_s = max(step_s / 2, min(period_s, _STRAY_S) if not within_s else _STRAY_S)
    return _Pace(step_s, spread_s, least_s, _CATCH_UP_S + 2 * period_s, window, batch_s)


def _breaks(times: Times, pace: _Pace) -> NDArray[np.intp]:
    """Return the rows that start a new piece."""
    step_s, least_s, window = pace.step_s, pace.least_s, pace.window
    excess = np.diff(times) - step_s
    suspect = np.abs(excess) > least_s
    if not suspect.any():
        return np.flatnonzero(suspect)
    drift, half = times - times[0] - np.arange(len(times)) * step_s, window // 2
    lasting = np.zeros(len(excess), np.bool_)
    for signed in (drift, -drift):
        before = ndimage.maximum_filter1d(signed, window, origin=half, mode="nearest")[:-1]
        after = ndimage.minimum_filter1d(signed, window, origin=-half, mode="nearest")[1:]
        lasting |= after > before + least_s
    # Rounding is known from how the times wander, and at either end too little of that is seen.
    strays = np.abs(excess[suspect] if window > _WINDOW else excess)
    wander = np.percentile(strays, 75 if window > _WINDOW else 99.9, method="lower")
    near_end = np.minimum(np.arange(len(excess)), np.arange(len(excess))[::-1]) < window
    lasting &= ~near_end | (np.abs(excess) > 1.5 * wander)
    lasting &= (excess > 0) | (excess < -step_s)
    return 1 + np.flatnonzero(suspect & (lasting | (np.abs(excess) > pace.surely_s + step_s)))


_Anchors = tuple[int, float, int, float]
"""An early and a late row of a piece whose times can be trusted, each with its time."""


def _anchors(times: Sliceable, first: int, end: int, pace: _Pace) -> _Anchors:
    early, late = first, end - 1
    if pace.window > _WINDOW or pace.batch_s:  # Only the start of a batch is in step.
        low = max(first, end - pace.window)
        head, tail = _block(times, first, min(end, first + pace.window)), _block(times, low, end)
        early += 1 + int(np.append(np.flatnonzero(np.diff(head) > pace.batch_s), -1)[0])
        starts = low + 1 + np.flatnonzero(np.diff(tail) > pace.batch_s)
        late = int(starts[-2:][0]) if len(starts) else early  # The last batch may be short.
    return early, _at(times, early), late, _at(times, late)


def _rate(anchors: list[_Anchors], pace: _Pace, stated_hz: float | None) -> float:
    """Return the stated rate if the times allow it, and else the simplest that they do."""
    span_s = sum(last_s - first_s for _, first_s, _, last_s in anchors)
    if span_s <= 0:
        return stated_hz or 1 / pace.step_s
    rate_hz = sum(late - early for early, _, late, _ in anchors) / span_s
    doubt = (pace.spread_s * len(anchors) + 1e-9 * span_s) / span_s
    if stated_hz:
        is_coarse = pace.spread_s > pace.step_s / 2
        if abs(stated_hz / rate_hz - 1) <= 3 * doubt + 0.02 * is_coarse:
            return stated_hz
        if abs(stated_hz / rate_hz - 1) > 0.01:
            notice(
                f"The rate is given as {stated_hz:g} Hz, but the times say {rate_hz:.5g} Hz. "
                "The times win, unless you give --rate."
            )
    options = [round(rate_hz, digits) for digits in range(7)]
    options.insert(1, 1 / float(f"{1 / rate_hz:.3g}"))
    return next((each for each in options if abs(each / rate_hz - 1) <= doubt), rate_hz)
