"""The offline form of `spike-count`, with the choices that the paper left to a person."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline_replay.figures import BLUE, GREY, ORANGE, new_figure, plain, thinned
from offline_replay.methods.job import Finding, Job, Result, apply_rule
from offline_replay.methods.signals import Stretch, blocks, filtered
from online.detectors.protocol import ChannelDetection
from online.detectors.published.marks import Clock, crossings
from online.detectors.published.readings import low_percentile, readings_of
from online.detectors.published.spike_count import (
    BACKGROUND_PERCENTILE,
    BAND_HZ,
    BAND_ORDER,
    SpikeCountRule,
)
from online.dsp.filters import band_pass
from online.dsp.jit import Floats

PERCENTILES = np.arange(90, 100.25, 0.5)
_TOLERATED_DROPOUTS = 0.01
_HEAVY_TAIL = 1.5
_FAR_ABOVE = 2.0
_SHOWN_S = 12.0


@dataclass(frozen=True)
class _Channel:
    index: int
    candidates: Floats
    """The threshold at each of the percentiles."""
    background: float
    dropouts: float
    """The share of seconds that are flat."""
    threshold: float
    percentile: float | None
    sign: int

    @property
    def merit(self) -> tuple[float, float]:
        contrast = self.candidates[-2] / self.background if self.background else 0.0
        return -max(self.dropouts, _TOLERATED_DROPOUTS), contrast


def detect(job: Job) -> Result:
    """Search each animal's best channel."""
    result, own = Result(), job.settings.spike_count
    everything = list(range(job.n_searched))
    for group in [[c] for c in everything] if job.settings.per_channel else [everything]:
        best, stretches = max((_assess(job, c) for c in group), key=lambda each: each[0].merit)
        calls = _calls(job, best, stretches, best.threshold)
        if (
            own.threshold is None
            and own.percentile is None
            and not _has_discharges(job, best, stretches)
        ):
            calls = []
        starts_s = [call.start_s for call in calls if call.type == "offset"]
        name = job.channels[best.index]
        result.calls += calls
        result.findings.append(_choice(name, best, len(starts_s)))
        at_s = starts_s[len(starts_s) // 2] if starts_s else None
        views = _views(stretches, job.rate_hz, at_s)
        result.pictures[f"thresholds-{name}"] = functools.partial(_draw, name, best, *views)
    return result


def _calls(
    job: Job, channel: _Channel, stretches: list[Stretch], threshold: float
) -> list[ChannelDetection]:
    calls = []
    for stretch in stretches:
        above = np.zeros(1, np.bool_)
        marks = (crossings(channel.sign * b > threshold, above) for b in blocks(stretch.values))
        clock = Clock(stretch.first_sample, job.rate_hz)
        own_rule = SpikeCountRule(clock, channel.index, job.settings.spike_count)
        calls += apply_rule(own_rule, marks, stretch, job.end_sample)
    return calls


def _has_discharges(job: Job, channel: _Channel, stretches: list[Stretch]) -> bool:
    """A threshold just above background fires on something in a healthy animal too.

    Discharges show either as a heavy tail of the magnitude or, where they are too rare for that,
    as a train far above the background.
    """
    least = job.settings.spike_count.background_ratio * channel.background
    if channel.candidates[-2] >= _HEAVY_TAIL * least:
        return True
    return any(
        call.type == "offset" for call in _calls(job, channel, stretches, _FAR_ABOVE * least)
    )


def _assess(job: Job, index: int) -> tuple[_Channel, list[Stretch]]:
    own, second = job.settings.spike_count, round(job.rate_hz)
    stretches = job.signals.read(index)
    flat = np.concatenate(
        [
            np.ptp(s.values[: len(s.values) // second * second].reshape(-1, second), axis=1) == 0
            for s in stretches
        ]
    )
    stretches = filtered(band_pass(*BAND_HZ, BAND_ORDER, job.rate_hz), stretches)
    means = np.concatenate([readings_of(np.abs(s.values), second)[0] for s in stretches])
    background = float(low_percentile(means[~flat], BACKGROUND_PERCENTILE, 1)[0])
    magnitude = np.concatenate([each.values for each in stretches])
    np.abs(magnitude, out=magnitude)
    asked = [*PERCENTILES, own.percentile or 100]
    *found, at_percentile = np.percentile(magnitude, asked, overwrite_input=True).tolist()
    candidates = np.array(found)

    if own.threshold is not None or own.percentile is not None:
        threshold, percentile = (
            own.threshold or at_percentile,
            None if own.threshold else own.percentile,
        )
    else:
        least = own.background_ratio * background or math.inf
        chosen = int(np.searchsorted(candidates[:-1], least))
        threshold, percentile = min(least, found[-1]), None
        if chosen < len(found) - 1:
            threshold, percentile = found[chosen], float(PERCENTILES[chosen])
    level = threshold if threshold < found[-1] else found[-2]
    # The spike is the side that overshoots more, though the wave may stay beyond for longer.
    beyond = np.concatenate([s.values[np.abs(s.values) > level] for s in stretches])
    upward = np.sum(np.sign(beyond) * (np.abs(beyond) - level) ** 2, dtype=np.float64) > 0
    sign = 1 if (upward if own.polarity == "auto" else own.polarity == "positive") else -1
    dropouts = float(flat.mean()) if len(flat) else 0.0
    return _Channel(index, candidates, background, dropouts, threshold, percentile, sign), stretches


def _choice(name: str, best: _Channel, count: int) -> Finding:
    polarity = "positive" if best.sign > 0 else "negative"
    rank = "" if best.percentile is None else f" (percentile {best.percentile:g})"
    message = (
        f"spike-count used {name}, {polarity} spikes and a threshold of {best.threshold:.4g}{rank}."
    )
    details = {
        "channel": name,
        "polarity": polarity,
        "threshold": best.threshold,
        "percentile": best.percentile,
        "background": best.background,
        "candidates": dict(
            zip(map("{:g}".format, PERCENTILES), best.candidates.tolist(), strict=True)
        ),
    }
    return Finding("choice", message + ("" if count else " No discharges here."), details)


def _views(stretches: list[Stretch], rate_hz: float, at_s: float | None) -> tuple[Any, Any]:
    """Return the whole channel, and some seconds around a discharge or its largest value."""
    whole = [
        thinned(s.values, rate_hz, s.first_sample / rate_hz, 1 + 2000 // len(stretches))
        for s in stretches
    ]
    if at_s is None:
        times_s, values = np.concatenate(whole, axis=1)
        at_s = float(times_s[np.abs(values).argmax()])
    near = [s for s in stretches if s.first_sample <= at_s * rate_hz + 0.5][-1]
    first = max(0, round((at_s - _SHOWN_S / 3) * rate_hz) - near.first_sample)
    part = near.values[first : first + round(_SHOWN_S * rate_hz)]
    return whole, [thinned(part, rate_hz, (near.first_sample + first) / rate_hz, 3000)]


def _draw(name: str, best: _Channel, whole: list[Floats], detail: list[Floats]) -> Any:
    figure = new_figure(11, 7)
    panels = figure.subplot_mosaic([["whole", "whole"], ["detail", "ranks"]], width_ratios=(4, 1))
    for axes, pieces in ((panels["whole"], whole), (panels["detail"], detail)):
        for times_s, values in pieces:
            axes.plot(times_s, values, color=BLUE, lw=0.6)
        for level in best.candidates[:-1]:
            axes.axhline(best.sign * level, color=GREY, lw=0.4)
        axes.axhline(best.sign * best.threshold, color=ORANGE, lw=1.5, label="The threshold used")
        axes.set(xlabel="Time (s)", ylabel=f"{plain(name)}, 3-30 Hz", xmargin=0)
    ranks = panels["ranks"]
    ranks.plot(PERCENTILES[:-1], best.sign * best.candidates[:-1], "o-", color=GREY, ms=3)
    ranks.axhline(best.sign * best.threshold, color=ORANGE, lw=1.5)
    ranks.sharey(axes)
    ranks.set(xlabel="Percentile", xticks=range(90, 101, 2))
    ranks.grid(alpha=0.25)
    axes.legend(loc="upper right")
    figure.suptitle("Candidate thresholds. The right one lies just beyond the background.")
    return figure
