"""Finding stimulus trains, from their artefact or from a marker channel."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from online.dsp.jit import Flags, Floats
from stream.info import Samples

_SHORTEST_S = 0.5
_SHORTEST_RAILED_S = 1.9
"""A knock or a tug on the cable rails the amplifier too, but not for as long as a train."""
_LONGEST_DIP_S = 0.2
_LEAST_RATIO = 5.0
"""Of the artefact to the channel's usual activity."""
_EDGE = 0.35
"""The part of its plateau at which an artefact starts and ends."""
_WEAKEST = 1 / 6
"""Of the channel's strongest artefact. Weaker ones are crosstalk, or the animal's own doing."""
_STEADY = 0.5
_MOST_TRIES = 500


@dataclass(frozen=True, order=True)
class Stimulus:
    """One train of stimulus pulses.

    Parameters
    ----------
    start_s, end_s
        When the train starts and ends, in seconds from the first sample.
    strength
        The size of its artefact, if the train was found by that. Otherwise 0, the default.
    """

    start_s: float
    end_s: float
    strength: float = 0.0


def runs(flags: Flags, longest_gap: int = 0) -> list[tuple[int, int]]:
    """Return the start and end of each run, joining those at most `longest_gap` apart."""
    where = np.flatnonzero(flags)
    breaks = np.flatnonzero(np.diff(where) > longest_gap + 1)
    starts, ends = np.append(where[:1], where[breaks + 1]), np.append(where[breaks], where[-1:]) + 1
    return list(zip(starts.tolist(), ends.tolist(), strict=True))


def find_stimuli(samples: ArrayLike, rate_hz: float, pulse_hz: float = 50.0) -> list[Stimulus]:
    """Find the stimulus trains on one channel, by their artefact.

    An artefact is far more jagged than EEG, or holds the amplifier at the limit of its range.
    Unlike a seizure, it starts at full size and stays there.

    Parameters
    ----------
    samples
        One channel's signal.
    rate_hz
        The sampling rate, in Hz.
    pulse_hz
        The rate of pulses within a train; 50 Hz by default.

    Returns
    -------
    list of Stimulus
        The trains, in order of time.
    """
    values = np.nan_to_num(np.asarray(samples, np.float32))
    size = max(4, round(2 * rate_hz / pulse_hz))
    if len(values) < 4 * _SHORTEST_S * rate_hz or len(values) < 8 * size:
        return []
    jagged = _jaggedness(values, size, rate_hz)
    bins = jagged[: len(jagged) // size * size].reshape(-1, size).max(axis=1)
    usual = float(np.median(bins[bins > 0])) if bins.any() else np.inf
    span, dip = max(3, round(_SHORTEST_S * rate_hz / size)), round(_LONGEST_DIP_S * rate_hz / size)
    floor = ndimage.percentile_filter(bins, 25, span)
    found: list[Stimulus] = []
    for _ in range(_MOST_TRIES):
        at = int(floor.argmax())
        plateau = float(floor[at])
        if plateau < max([_LEAST_RATIO * usual, *(_WEAKEST * each.strength for each in found)]):
            break
        high = runs(bins >= _EDGE * plateau, dip)
        start, end = min(high, key=lambda run: max(run[0] - at, at - run[1]))
        floor[min(at, start) : max(at + 1, end)] = 0.0
        lower, middle, upper = np.percentile(bins[start:end], (25, 50, 75))
        before = bins[max(0, start - 1 - span) : max(1, start - 1)]
        sudden = np.median(bins[start : start + span]) >= max(0.7 * middle, 4 * np.median(before))
        if end - start >= span and sudden and upper - lower <= _STEADY * middle:
            edges = start * size + np.flatnonzero(
                jagged[start * size : end * size] >= _EDGE * plateau
            )
            found.append(Stimulus(int(edges[0]) / rate_hz, int(edges[-1] + 1) / rate_hz, plateau))
    return sorted(found)


def _jaggedness(values: Samples, size: int, rate_hz: float) -> Floats:
    """The second difference, but as large as any where the signal rests long on its extreme."""
    jagged = np.abs(np.diff(values, 2, prepend=values[0], append=values[-1]))
    distance = np.abs(values - np.median(values))
    railed = ndimage.binary_opening(
        (jagged == 0) & (distance >= 0.9 * distance.max()), np.ones(size, np.bool_)
    )
    for start, end in runs(railed, round(_LONGEST_DIP_S * rate_hz)):
        railed[start:end] &= end - start >= _SHORTEST_RAILED_S * rate_hz
    return np.where(railed, np.maximum(distance, jagged.max()), jagged)


def marked_stimuli(marker: ArrayLike, rate_hz: float, train_s: float = 10.0) -> list[Stimulus]:
    """Read the stimulus trains from a marker channel.

    Parameters
    ----------
    marker
        The samples of a channel that leaves its resting level for each pulse or train.
    rate_hz
        The sampling rate, in Hz.
    train_s
        The length of a train whose mark lasts under 1 s, and so shows only its start;
        10 s by default.

    Returns
    -------
    list of Stimulus
        The trains, in order of time.
    """
    distance = np.abs(np.asarray(marker, np.float64) - np.median(np.asarray(marker)))
    if not distance.max() > 10 * np.median(distance):
        return []
    return [
        Stimulus(
            start / rate_hz, end / rate_hz if end - start >= rate_hz else start / rate_hz + train_s
        )
        for start, end in runs(distance > distance.max() / 2, round(rate_hz))
    ]


def own_stimuli(found: list[list[Stimulus]]) -> list[list[Stimulus]]:
    """Sort out what each channel of one file shows.

    A weak copy of another channel's train is crosstalk, if the channel has a stronger train of
    its own. If all that show trains agree on them, they are one animal, and so are the rest.
    """

    def is_crosstalk(stimulus: Stimulus, own: list[Stimulus]) -> bool:
        return 2 * stimulus.strength < max(each.strength for each in own) and any(
            abs(other.start_s - stimulus.start_s) < _SHORTEST_S
            and other.strength > 2 * stimulus.strength
            for others in found
            for other in others
        )

    kept = [[each for each in own if not is_crosstalk(each, own)] for own in found]
    showing = [own for own in kept if own]
    agree = showing and all(
        len(own) == len(showing[0])
        and all(
            abs(a.start_s - b.start_s) < _SHORTEST_S for a, b in zip(own, showing[0], strict=True)
        )
        for own in showing
    )
    return [own or showing[0] for own in kept] if agree else kept
