"""The offline form of `line-length`: clean-up, baseline, bulk verdict and events."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt
from scipy import ndimage

from offline_replay.methods.job import Finding, Job, Result, apply_rule, calibrated
from offline_replay.methods.signals import Stretch, blocks
from online.detectors.protocol import ChannelDetection
from online.detectors.published.line_length import (
    CLEAN_RATIO,
    CLEAN_WINDOW_S,
    QUIET_PERCENT,
    WAVELET,
    Layout,
    LineLengthRule,
    Sizes,
    mark_levels,
)
from online.detectors.published.marks import DOWN, Clock
from online.detectors.published.readings import (
    READING_S,
    check_spreads,
    pooled,
    readings_of,
)
from online.dsp.jit import Flags, Floats
from stream.errors import listing
from stream.info import Samples

_THRESH_A_MINUTES = 10
_UNSEEN_EVENTS = 0.5
"""Stands in for a baseline without events, to give the fold change a finite lower bound."""


@dataclass(frozen=True)
class _Series:
    """The line length of a stretch; NaN where it is masked."""

    stretch: Stretch
    lengths: Floats


def detect(job: Job) -> Result:
    """Search every channel, each against its own baseline."""
    layout = Layout.of(job.rate_hz, job.settings.line_length)
    masks = base_masks = None
    if job.settings.empty_channel is not None:
        masks = artefact_masks(job.signals.read(job.n_searched), job.rate_hz, layout)
        base_masks = artefact_masks(job.baseline_of(job.n_searched) or [], job.rate_hz, layout)
    result, rows, deviations = Result(), [], []
    for index, name in enumerate(job.channels):
        series = _series(job.signals.read(index), masks, layout)
        normal = job.baseline_of(index)
        base = None if normal is None else _series(normal, base_masks, layout)
        median, deviation = _baseline(job, name, series, base, layout)
        deviations.append(deviation)
        if not deviation > 0:
            continue
        own = job.settings.line_length
        excess = own.threshold_factor * deviation
        thresholds = median + excess, median + own.hold_share * excess
        calls = _calls(job, index, series, thresholds, layout)
        result.calls += calls
        row = {"channel": name, "median": median, "deviation": deviation}
        row |= _counts(calls, series, job.rate_hz / layout.step)
        if base is not None:
            in_base = _counts(
                _calls(job, index, base, thresholds, layout), base, job.rate_hz / layout.step
            )
            row |= _against_baseline(row, in_base, series, base)
        rows.append(row)
    check_spreads(np.array(deviations), job.channels)
    result.findings.append(_verdict(rows))
    return result


def line_lengths(values: Samples, layout: Layout) -> Floats:
    """Return the line length of the window that ends on each point of the approximation."""
    coefficients = values - values[0]
    for _ in range(layout.level):
        coefficients = pywt.downcoef("a", coefficients, WAVELET, mode="constant")
    points = coefficients.astype(np.float64) / math.sqrt(layout.step)
    steps = np.abs(np.diff(points, prepend=0.0))
    return np.convolve(steps, np.ones(layout.window - 1))[: len(values) // layout.step]


def artefact_masks(empty: list[Stretch], rate_hz: float, layout: Layout) -> list[Flags]:
    """Return, for each stretch, the points of line length that an artefact has a part in."""
    if not empty:
        return []
    rng, minute = np.random.default_rng(0), round(60 * rate_hz)
    sizes = np.array([len(stretch.values) for stretch in empty])
    deviations = []
    for pick in rng.choice(len(empty), _THRESH_A_MINUTES, p=sizes / sizes.sum()):
        start = rng.integers(max(1, sizes[pick] - minute))
        deviations.append(empty[pick].values[start : start + minute].std(dtype=np.float64))
    limit, window = (
        CLEAN_RATIO * np.mean(deviations),
        round(CLEAN_WINDOW_S * rate_hz),
    )
    masks = []
    for stretch in empty:
        whole = stretch.values[: len(stretch.values) // window * window].reshape(-1, window)
        mask = np.zeros(len(stretch.values) // layout.step, np.bool_)
        for start in window * np.flatnonzero(whole.std(axis=1) > limit):
            mask[start // layout.step : (start + window) // layout.step + layout.reach] = True
        masks.append(mask)
    return masks


def bulk_factor(lengths: Floats, median: float, deviation: float) -> float:
    """Return TF_base: the first of 1, 1.5, 2 and so on at which the baseline has no hit."""
    return max(1.0, math.floor(2 * (float(np.nanmax(lengths)) - median) / deviation + 1) / 2)


def _series(stretches: list[Stretch], masks: list[Flags] | None, layout: Layout) -> list[_Series]:
    series = []
    for index, stretch in enumerate(stretches):
        lengths = line_lengths(stretch.values, layout)
        rows = stretch.values[: len(lengths) * layout.step].reshape(len(lengths), layout.step)
        # A dropout is masked like an artefact, with the steps at both its ends.
        flat = ndimage.binary_opening(np.ptp(rows, axis=1) == 0, np.ones(5, np.bool_))
        lengths[ndimage.binary_dilation(flat, np.ones(2 * layout.reach + 1, np.bool_))] = np.nan
        lengths[: layout.reach] = np.nan
        if masks:
            lengths[masks[index]] = np.nan
        series.append(_Series(stretch, lengths))
    return series


def _joined(series: list[_Series]) -> Floats:
    lengths = np.concatenate([np.empty(0), *(each.lengths for each in series)])
    return np.asarray(lengths[~np.isnan(lengths)])


def _baseline(
    job: Job, name: str, series: list[_Series], base: list[_Series] | None, layout: Layout
) -> tuple[float, float]:
    point_rate_hz = job.rate_hz / layout.step
    if base is not None:
        lengths = _joined(base)
        if len(lengths) < READING_S * point_rate_hz:
            return 0.0, 0.0
        return float(np.median(lengths)), float(lengths.std())
    if job.calibration is not None:
        made_for = {"point_rate_hz": point_rate_hz, "window_points": layout.window}
        learned = calibrated(job.calibration, "line-length", name, **made_for)
        return learned["median"], learned["deviation"]
    centre, spread = pooled(
        *readings_of(_joined(series), round(READING_S * point_rate_hz)), QUIET_PERCENT
    )
    return float(centre[0]), float(spread[0])


def _calls(
    job: Job, channel: int, series: list[_Series], thresholds: tuple[float, float], layout: Layout
) -> list[ChannelDetection]:
    own, calls = job.settings.line_length, []
    for each in series:
        values = each.stretch.values
        meter = Sizes(job.rate_hz, layout.step, 1, maximum=own.amplitude == "maximum")
        level = float(np.median(values[: round(job.rate_hz)]))
        sizes = np.concatenate([meter.push(block - level)[:, 0] for block in blocks(values)])

        def sizes_during(start: int, end: int, sizes: Floats = sizes) -> Floats:
            return sizes[slice(*layout.size_points(start, end))]

        clock = Clock(each.stretch.first_sample, job.rate_hz, layout.step, layout.lag)
        hits, held = (each.lengths[:, None] >= threshold for threshold in thresholds)
        marks = mark_levels(hits, held, np.full(1, DOWN, np.int8))
        rule = LineLengthRule(clock, channel, own, sizes_during)
        calls += apply_rule(rule, [marks], each.stretch, job.end_sample)
    return calls


def _counts(
    calls: list[ChannelDetection], series: list[_Series], point_rate_hz: float
) -> dict[str, Any]:
    kinds = [call.kind for call in calls if call.type == "offset"]
    counts = {f"{kind}_count": kinds.count(kind) for kind in ("seizure", "spike", "abnormal")}
    seconds = len(_joined(series)) / point_rate_hz
    return counts | {
        "clean_s": round(seconds, 2),
        "per_100_s": 100 * len(kinds) / seconds if seconds else 0.0,
    }


def _against_baseline(
    row: dict[str, Any], in_base: dict[str, Any], series: list[_Series], base: list[_Series]
) -> dict[str, Any]:
    factor = bulk_factor(_joined(base), row["median"], row["deviation"])
    base_rate = in_base["per_100_s"] or 100 * _UNSEEN_EVENTS / in_base["clean_s"]
    return {
        "tf_base": factor,
        "differs": bool((_joined(series) >= row["median"] + factor * row["deviation"]).any()),
        "baseline_per_100_s": in_base["per_100_s"],
        "fold_change": row["per_100_s"] / base_rate,
        "fold_is_lower_bound": not in_base["per_100_s"],
    }


def _verdict(rows: list[dict[str, Any]]) -> Finding:
    message = "line-length gives no bulk verdict or fold change without --baseline."
    if "differs" in rows[0]:
        differing = [
            f"{row['channel']} (TF_base {row['tf_base']:g})" for row in rows if row["differs"]
        ]
        top = max(rows, key=lambda row: row["fold_change"])
        message = (
            f"The recording differs from its baseline on {listing(differing)}."
            if differing
            else "The recording does not differ from its baseline."
        )
        if len(rows) > 1:
            message += f" The rate rose most on {top['channel']}: {top['fold_change']:.1f}-fold."
    return Finding("verdict", message, {"channels": rows})
