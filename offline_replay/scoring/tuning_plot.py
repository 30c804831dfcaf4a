"""The picture of a sweep: the trade that its goal is about, for every candidate."""

from collections.abc import Callable
from functools import partial
from typing import Any

from offline_replay.figures import BLUE, GREEN, GREY, ORANGE, new_figure, save_figure
from offline_replay.scoring.goals import overcounted, uncounted
from offline_replay.scoring.measures import Score
from offline_replay.scoring.tuning import Tuning
from stream.text import StrPath

Point = tuple[float, float]


def plot_tuning(tuning: Tuning, max_false_per_hour: float, path: StrPath) -> None:
    """Draw every candidate of a tuning, and mark the start, the best and the held-out result.

    Parameters
    ----------
    tuning
        From `tune`.
    max_false_per_hour
        The limit on false onsets per hour. It is drawn as a line if the goal is "triggering".
    path
        The file for the figure, such as a .png, .svg or .pdf.
    """
    figure = new_figure()
    axes = figure.subplots()
    scores = [score for _, score in tuning.candidates]
    for_counting = tuning.goal == "counting"
    points = partial(_points, axes, _counts if for_counting else _timing)
    most = max(len(score.hits) for score in scores)
    total = len(tuning.fitted.hits) + len(tuning.fitted.misses)
    full = [score for score in scores if len(score.hits) == most]
    points(full, f"Finds {most} of {total}", color=BLUE, s=22)
    fewer = [score for score in scores if len(score.hits) < most]
    points(fewer, "Finds fewer", color=GREY, marker="x", s=22)
    ring = {"facecolors": "none", "s": 150, "linewidths": 1.8}
    points([tuning.starting], "Starting settings", edgecolors="black", marker="s", **ring)
    points([tuning.fitted], "Best on all data", edgecolors=ORANGE, **ring)
    held_out = f"Held out by {tuning.held_out_by}: finds {len(tuning.held_out.hits)} of {total}"
    points([tuning.held_out], held_out, color=GREEN, marker="*", s=130)
    if for_counting:
        axes.set(xlabel="Labels without a confirmed episode", ylabel="Confirmed episodes too many")
        axes.set_xlim(-0.5, max(1.5, axes.get_xlim()[1] + 0.5))
        axes.set_ylim(-0.5, max(1.5, axes.get_ylim()[1] + 0.5))
        axes.locator_params(integer=True)
    else:
        _timing_axes(axes, max_false_per_hour)
    axes.grid(alpha=0.25)
    axes.legend(labelspacing=0.9)
    save_figure(figure, path)


def _timing_axes(axes: Any, max_false_per_hour: float) -> None:
    axes.axhline(max_false_per_hour, color=GREY, linestyle=":", label="Limit on false onsets")
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    top = axes.get_ylim()[1]
    axes.set_yticks([tick for tick in (0, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if tick <= top])
    axes.set(xlabel="Median detection delay (s)", ylabel="False onsets per hour")
    axes.set_ylim(-0.7, top * 1.2)


def _timing(score: Score) -> Point | None:
    if score.delay and score.false_onsets_per_hour:
        return score.delay.median_s, score.false_onsets_per_hour.value
    return None


def _counts(score: Score) -> Point:
    return uncounted(score), overcounted(score)


def _points(
    axes: Any, place: Callable[[Score], Point | None], scores: list[Score], label: str, **style: Any
) -> None:
    if points := [point for point in map(place, scores) if point]:
        axes.scatter(*zip(*points, strict=True), label=label, **style)
