"""What a stream is, and the pieces in which its samples travel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream.errors import InputError, listing

Samples = NDArray[np.float32]
_FLOAT32 = np.dtype(np.float32)

MIN_RATE_HZ = 90.0
MAX_RATE_HZ = 30_000.0
MAX_CHANNELS = 1024
# Devices report their measured clock, which can lie just outside a nominal limit.
_RATE_TOLERANCE = 0.001


@dataclass(frozen=True)
class StreamInfo:
    """The rate and channels of a stream or recording.

    Parameters
    ----------
    rate_hz
        The samples per second, the same for every channel.
    channels
        One distinct name per column of samples.
    units
        Each channel's unit, or "" where it is unknown. By default, all are microvolts ("uV").
    channels_chosen
        True if the user picked these channels, so that all are searched, whatever their names. By
        default, False.
    animal_per_channel
        True if the source says that each channel is an animal, as telemetry does. That holds unless
        the settings list the animals. By default, False.
    """

    rate_hz: float
    channels: Sequence[str]
    units: Sequence[str] = ()
    channels_chosen: bool = False
    animal_per_channel: bool = False

    def __post_init__(self) -> None:
        rate: object = self.rate_hz
        if not isinstance(rate, Real) or not 0 < float(rate) < math.inf:
            raise InputError(f"rate_hz is {rate!r}. Give the sampling rate as a positive number.")
        names = tuple(self.channels) if isinstance(self.channels, Sequence | np.ndarray) else ()
        if isinstance(self.channels, str) or {isinstance(name, str) for name in names} != {True}:
            raise InputError(
                f"channels is {self.channels!r}. Give one name per channel, "
                "such as ('left', 'right')."
            )
        if len(set(names)) < len(names):
            raise InputError(f"Channel names repeat: {listing(names)}. Give each its own name.")
        units = tuple(self.units) or ("uV",) * len(names)
        if len(units) != len(names):
            raise InputError(
                f"There are {len(units)} units for {len(names)} channels. Give one per channel."
            )
        object.__setattr__(self, "rate_hz", float(rate))
        object.__setattr__(self, "channels", tuple(map(str, names)))
        object.__setattr__(self, "units", units)

    def __str__(self) -> str:
        count = len(self.channels)
        return f"{count} channel{'s' * (count != 1)} at {self.rate_hz:g} Hz"


@dataclass(slots=True, eq=False)
class Chunk:
    """Consecutive samples of every channel.

    Parameters
    ----------
    samples
        Samples x channels, in the units of the stream's `StreamInfo`.
    first_sample
        The first row's number in the stream. A jump forward is a gap. By default, the chunk follows
        on from the last.
    arrived_at
        Live only: the value of `time.perf_counter()` when the read returned, in seconds.
    source_time_s
        Live only: the sender's timestamp of the last row, in seconds on the sender's clock.
    age_s
        Live only: the seconds from that timestamp to arrival, where the clocks can be compared.
    """

    samples: Samples
    first_sample: int | None = None
    arrived_at: float | None = None
    source_time_s: float | None = None
    age_s: float | None = None


def check_limits(info: StreamInfo) -> None:
    """Refuse a stream that the engine cannot take."""
    if (
        not MIN_RATE_HZ / (1 + _RATE_TOLERANCE)
        <= info.rate_hz
        <= MAX_RATE_HZ * (1 + _RATE_TOLERANCE)
    ):
        raise InputError(
            f"The sampling rate is {info.rate_hz:g} Hz, but detection needs {MIN_RATE_HZ:g} to "
            f"{MAX_RATE_HZ:g} Hz. Check the rate, or record or resample within that range."
        )
    if len(info.channels) > MAX_CHANNELS:
        raise InputError(
            f"There are {len(info.channels)} channels, but detection takes at most "
            f"{MAX_CHANNELS}. Split them between streams, or open fewer."
        )


def as_samples(samples: ArrayLike, width: int) -> Samples:
    """Return samples x channels in the one array layout that the kernels are compiled for."""
    if type(samples) is np.ndarray and samples.dtype is _FLOAT32 and samples.shape[1:] == (width,):
        flags = samples.flags
        return samples if flags.c_contiguous and flags.behaved else samples.copy()
    try:
        array = np.asarray(samples)
    except ValueError:
        raise InputError(f"The rows differ in length. Give {width} values in each.") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"The samples are of type {array.dtype}. Give real numbers.")
    if array.ndim == 1 and (width == 1 or not array.size):
        array = array.reshape(-1, width)
    if array.ndim != 2 or array.shape[1] != width:
        transposed = array.ndim == 2 and len(array) == width
        raise InputError(
            f"The samples have shape {array.shape}, but must be samples x channels: "
            f"(n, {width}). {'Transpose them with .T' if transposed else 'Reshape them'}."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(array, np.float32, order="C")
