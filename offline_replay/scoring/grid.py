"""Counting the points of a grid by the spans that cover them, without making the grid."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray


def coverage(
    first: int, end: int, layers: Sequence[Iterable[tuple[float, float]]]
) -> tuple[NDArray[np.int64], list[NDArray[np.bool_]]]:
    """Cut the points from `first` to `end` into stretches that no span's edge divides.

    Return each stretch's number of points and, for each layer of spans, which ones it covers.
    """
    spans = [np.clip(np.reshape(list(own), (-1, 2)), first, end).astype(np.int64) for own in layers]
    edges = np.unique(np.concatenate([[first, end], *(own.ravel() for own in spans)]))
    covered = []
    for own in spans:
        starts, ends = np.sort(own[own[:, 0] < own[:, 1]], axis=0).T
        opened, closed = (np.searchsorted(each, edges[:-1], "right") for each in (starts, ends))
        covered.append(opened > closed)
    return np.diff(edges), covered
