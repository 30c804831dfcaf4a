"""One pass over a recording, for each channel's outline and size."""

import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.recording import Recording
from online.dsp.jit import Floats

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


def survey(recording: Recording, outcome: Outcome) -> list[Channel]:
    """Describe the channels that were searched."""
    info = recording.info
    total = max(1, round(outcome.duration_s * info.rate_hz))
    bins = min(BINS, total)
    low, high = np.full((2, bins, len(info.channels)), np.nan)
    count, first_moment, second_moment = np.zeros((3, *low.shape))
    for chunk in recording.chunks():
        first = chunk.first_sample or 0
        if first >= total:
            break
        samples = chunk.samples[: total - first]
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
