"""The picture of a sweep: detection delay against false onsets."""

from typing import Any

from offline_replay.figures import BLUE, GREEN, GREY, ORANGE, new_figure, save_figure
from offline_replay.scoring.measures import Score
from offline_replay.scoring.tuning import Tuning
from stream.text import StrPath


def plot_tuning(tuning: Tuning, max_false_per_hour: float, path: StrPath) -> None:
    """Draw every candidate, the start, the choice and its held-out result."""
    figure = new_figure()
    axes = figure.subplots()
    scores = [score for _, score in tuning.candidates]
    most = max(len(score.hits) for score in scores)
    total = len(tuning.fitted.hits) + len(tuning.fitted.misses)
    full = [score for score in scores if len(score.hits) == most]
    _points(axes, full, f"Finds {most} of {total}", color=BLUE, s=22)
    fewer = [score for score in scores if len(score.hits) < most]
    _points(axes, fewer, "Finds fewer", color=GREY, marker="x", s=22)
    ring = {"facecolors": "none", "s": 150, "linewidths": 1.8}
    _points(axes, [tuning.starting], "Starting settings", edgecolors="black", marker="s", **ring)
    _points(axes, [tuning.fitted], "Chosen, on all data", edgecolors=ORANGE, **ring)
    held_out = f"Held out by {tuning.held_out_by}: finds {len(tuning.held_out.hits)} of {total}"
    _points(axes, [tuning.held_out], held_out, color=GREEN, marker="*", s=130)
    axes.axhline(max_false_per_hour, color=GREY, linestyle=":", label="Limit on false onsets")
    axes.set_yscale("symlog", linthresh=10)
    axes.yaxis.set_major_formatter("{x:g}")
    top = axes.get_ylim()[1]
    axes.set_yticks([tick for tick in (0, 2, 5, 10, 20, 50, 100, 200, 500, 1000) if tick <= top])
    axes.set(xlabel="Median detection delay (s)", ylabel="False onsets per hour")
    axes.set_ylim(-0.7, top * 1.2)
    axes.grid(alpha=0.25)
    axes.legend(labelspacing=0.9)
    save_figure(figure, path)


def _points(axes: Any, scores: list[Score], label: str, **style: Any) -> None:
    points = [
        (score.delay.median_s, score.false_onsets_per_hour.value)
        for score in scores
        if score.delay and score.false_onsets_per_hour
    ]
    if points:
        axes.scatter(*zip(*points, strict=True), label=label, **style)
