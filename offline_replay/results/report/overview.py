"""One pass over a recording, for each channel's outline and size."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.intervals import Span
from offline_replay.recording import Recording
from online.dsp.jit import Floats
from stream.info import Samples

BINS = 1400


@dataclass(frozen=True)
class Channel:
    """A searched channel, over the whole run."""

    name: str
    unit: str
    low: Floats
    high: Floats
    """The extremes of each bin; NaN in a gap."""
    size: float | None
    """The median of the bins' standard deviations."""
    led: int
    """The confirmed episodes that it led."""
    flat_s: float
    railed_s: float
    dead_s: float
    """With only noise or hum."""


def _pieces(recording: Recording, first: int, total: int) -> Iterator[tuple[int, Samples]]:
    """Yield some of a recording's samples in pieces, each with its distance from the first."""
    if first:
        rate_hz, size = recording.info.rate_hz, max(256, 2**20 // len(recording.info.channels))
        for at in range(0, total, size):
            yield (
                at,
                recording.read((first + at) / rate_hz, (first + min(at + size, total)) / rate_hz),
            )
        return
    for chunk in recording.chunks():  # These pass over gaps.
        if (at := chunk.first_sample or 0) >= total:
            return
        yield at, chunk.samples[: total - at]


def survey(recording: Recording, outcome: Outcome, span: Span | None = None) -> list[Channel]:
    """Describe the channels that were searched: over the whole run, or over a span."""
    info, (start_s, end_s) = recording.info, span or (0.0, outcome.duration_s)
    total = max(1, round((end_s - start_s) * info.rate_hz))
    bins = min(BINS, total)
    low, high = np.full((2, bins, len(info.channels)), np.nan)
    count, first_moment, second_moment = np.zeros((3, *low.shape))
    for first, samples in _pieces(recording, round(start_s * info.rate_hz), total):
        known = np.isfinite(samples)
        samples = np.where(known, samples, np.nan)
        of_row = (first + np.arange(len(samples))) * bins // total
        starts = np.flatnonzero(np.diff(of_row, prepend=-1))
        own, values = of_row[starts], np.where(known, samples, 0).astype(np.float64)
        low[own] = np.fmin(low[own], np.fmin.reduceat(samples, starts))
        high[own] = np.fmax(high[own], np.fmax.reduceat(samples, starts))
        for sums, terms in (
            (count, known * 1.0),
            (first_moment, values),
            (second_moment, values**2),
        ):
            sums[own] += np.add.reduceat(terms, starts)
    with warnings.catch_warnings(action="ignore"):
        variances = second_moment / count - (first_moment / count) ** 2
        sizes = np.nanmedian(np.sqrt(np.maximum(variances, 0)), axis=0)
    led = Counter(episode.last.channel for episode in outcome.episodes if episode.confirmed)
    bad_s: defaultdict[tuple[str, str], float] = defaultdict(float)
    for stretch in outcome.bad:
        bad_s[stretch.channel, stretch.state] += stretch.end_s - stretch.start_s
    return [
        Channel(
            name,
            info.units[c],
            low[:, c],
            high[:, c],
            float(sizes[c]) if np.isfinite(sizes[c]) else None,
            led[name],
            bad_s[name, "flat"],
            bad_s[name, "railed"],
            bad_s[name, "noise"] + bad_s[name, "hum"],
        )
        for c, name in enumerate(info.channels)
        if name in outcome.started.get("channels", info.channels)
    ]
