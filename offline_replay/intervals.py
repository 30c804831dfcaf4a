"""Sets of time spans."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence

import numpy as np

from online.dsp.jit import Floats

Span = tuple[float, float]


def union(spans: Iterable[Span]) -> list[Span]:
    """Return the spans in order, with those that overlap joined. Those that touch stay apart."""
    joined: list[Span] = []
    for start_s, end_s in sorted(spans):
        if joined and start_s < joined[-1][1]:
            joined[-1] = (joined[-1][0], max(end_s, joined[-1][1]))
        else:
            joined.append((start_s, end_s))
    return joined


def overlapping(spans: Sequence[Span], span: Span) -> range:
    """Return the places of those that overlap a span. They must be in order, and apart."""
    first = bisect_right(spans, span[0], key=lambda each: each[1])
    return range(first, bisect_left(spans, span[1], key=lambda each: each[0]))


def intersection(some: Iterable[Span], others: Iterable[Span]) -> list[Span]:
    """Return the time that two sets share."""
    joined = union(others)
    return [
        (max(span[0], joined[place][0]), min(span[1], joined[place][1]))
        for span in union(some)
        for place in overlapping(joined, span)
    ]


def time_within(spans: Sequence[Span], edges: Floats) -> Floats:
    """Return the seconds that some spans cover of each bin."""

    def time_since(moments: Floats) -> Floats:
        passed = np.searchsorted(moments, edges)
        elapsed_s: Floats = passed * edges - np.append(0.0, np.cumsum(moments))[passed]
        return elapsed_s

    starts, ends = np.sort(np.reshape(spans, (-1, 2)), axis=0).T
    return np.maximum(0.0, np.diff(time_since(starts) - time_since(ends)))
