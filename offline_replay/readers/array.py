"""Samples that a program already holds."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from offline_replay.stored import StoredFile, unbroken
from stream.errors import InputError
from stream.info import MAX_CHANNELS


class HeldArray(StoredFile):
    """One channel, or several with time along either axis, or the columns of a pandas table."""

    format = "array"

    def __init__(self, samples: Any, rate_hz: float | None, names: Sequence[str] | None) -> None:
        super().__init__()
        if rate_hz is None or not 0 < rate_hz < np.inf:
            raise InputError("An array does not give its sampling rate. Give rate_hz, as 1000.")
        try:
            array = np.asarray(samples)
        except ValueError:
            raise InputError("The channels differ in length. Cut them to one length.") from None
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
            raise InputError(
                f"Cannot detect on {array.dtype} values of the shape {array.shape}. "
                "Give real numbers: one channel, or channels by samples."
            )
        names = [names] if isinstance(names, str) else names
        if hasattr(samples, "columns"):
            names = list(samples.columns) if names is None else names
        else:
            array = _samples_by_channels(array, rate_hz, names)
        names = [str(c + 1) for c in range(array.shape[1])] if names is None else names
        if len(names) != array.shape[1]:
            raise InputError(
                f"There are {array.shape[1]} channels and {len(names)} names. Give one for each."
            )
        track = unbroken(float(rate_hz), len(array), lambda at, start, stop: array[start:stop, at])
        self.add(track, list(map(str, names)))
        self.name = "samples"


def _samples_by_channels(array: Any, rate_hz: float, names: Sequence[str] | None) -> Any:
    if array.ndim == 1:
        return array[:, None]
    if names is not None and array.shape.count(len(names)) == 1:
        return array.T if len(array) == len(names) else array
    fewer, more = sorted(array.shape)
    if fewer == more or (more <= MAX_CHANNELS and fewer >= rate_hz):
        raise InputError(
            f"Either axis of {array.shape} could be time. Give ch_names, or a pandas DataFrame "
            "with a column for each channel."
        )
    return array if len(array) == more else array.T
