"""The paper's kinds of figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from offline_replay.evoked.response import Response
from offline_replay.evoked.steps import SPECTRUM_HZ, Span
from offline_replay.figures import BLUE, GREEN, GREY, ORANGE, new_figure, plain, thinned
from offline_replay.tables import Table
from online.dsp.jit import Floats

ROWS_PER_FIGURE = 16


@dataclass(frozen=True)
class Sketch:
    """As much of a response as an overview needs. Time counts from the stimulus."""

    pre: Floats
    post: Floats
    train_s: float
    afterdischarge: Span | None

    @classmethod
    def of(cls, response: Response) -> "Sketch":
        """Thin a response's traces for drawing, and count its times from the stimulus."""
        cut, zero_s, found = response.intervals, response.stimulus.start_s, response.afterdischarge
        return cls(
            thinned(cut.pre, cut.rate_hz, -len(cut.pre) / cut.rate_hz, 500),
            thinned(cut.post, cut.rate_hz, cut.post_start_s - zero_s, 1500),
            response.stimulus.end_s - zero_s,
            found and (found[0] - zero_s, found[1] - zero_s),
        )


def _trace(axes: Any, sketch: Sketch) -> None:
    for part in (sketch.pre, sketch.post):
        axes.plot(*part, color=BLUE, lw=0.5)
    axes.axvspan(0, sketch.train_s, color=GREY, alpha=0.4, lw=0, label="Stimulus")
    if sketch.afterdischarge:
        axes.axvspan(*sketch.afterdischarge, color=ORANGE, alpha=0.18, lw=0, label="Afterdischarge")
    axes.margins(x=0)


def stacked(title: str, rows: Sequence[tuple[str, Sketch]]) -> Any:
    """Draw responses one above the other, aligned to their stimuli."""
    figure = new_figure(11, 1.3 + 0.8 * len(rows))
    panels = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    for axes, (name, sketch) in zip(panels, rows, strict=True):
        _trace(axes, sketch)
        axes.set_ylabel(plain(name), rotation=0, ha="right", va="center", fontsize=8)
        axes.tick_params(axis="y", labelsize=7)
    panels[-1].set_xlabel("Time from the stimulus (s). Grey: stimulus. Orange: afterdischarge.")
    figure.suptitle(plain(title))
    return figure


def detail(response: Response) -> Any:
    """Draw one response: spikes and bursts, the bands of its afterdischarge, and spectra."""
    cut, zero_s = response.intervals, response.stimulus.start_s
    figure = new_figure(11, 6 + 0.8 * len(response.bands))
    names = ["signal", *response.bands]
    layout = [["whole"], *([index] for index in range(len(names))), ["spectra"]]
    panels = figure.subplot_mosaic(layout, height_ratios=[2, *[1] * len(names), 2.2])
    whole = panels["whole"]
    _trace(whole, Sketch.of(response))
    low, high = whole.get_ylim()
    spikes_s = np.array(response.spikes_s) - zero_s
    whole.plot(spikes_s, np.full(len(spikes_s), high), "k|", ms=5, mew=0.5, label="Spikes")
    bounds = np.reshape([(b.start_s, b.end_s) for b in response.bursts], (-1, 2)) - zero_s
    whole.hlines([low] * len(bounds), *bounds.T, color=GREEN, lw=4, label="Bursts")
    whole.legend(ncols=4, fontsize=8, loc="lower right", bbox_to_anchor=(1, 1), frameon=False)
    title = f"{response.file}, {response.channel}, stimulus at {zero_s:.2f} s"
    whole.set_title(plain(title), loc="left")

    start_s, end_s = response.afterdischarge or (cut.post_start_s, cut.post_start_s + 20)
    first, end = (
        max(0, round((s - cut.post_start_s) * cut.rate_hz)) for s in (start_s - 1, end_s + 2)
    )
    for index, wave in enumerate([cut.post, *response.bands.values()]):
        trace = thinned(
            wave[first:end], cut.rate_hz, cut.post_start_s - zero_s + first / cut.rate_hz
        )
        panels[index].plot(*trace, color=BLUE, lw=0.5)
        panels[index].set(ylabel=plain(names[index]), xmargin=0)
        panels[index].tick_params(labelbottom=index == len(names) - 1, labelsize=8)
    panels[len(names) - 1].set_xlabel("Time from the stimulus (s)")

    colours = {"pre": GREY, "post": BLUE, "afterdischarge": ORANGE}
    for name, (hz, percent) in response.spectra.items():
        panels["spectra"].plot(hz, percent, color=colours[name], label=name)
    panels["spectra"].set(xlim=(0, SPECTRUM_HZ), xlabel="Frequency (Hz)", ylabel="Percent of power")
    panels["spectra"].legend()
    return figure


def overview(summary: Table, bands: Sequence[str]) -> Any:
    """Draw the spike rates before and after, and the afterdischarges' bands over those before."""
    figure = new_figure(9, 4)
    rates, ratios = figure.subplots(1, 2, width_ratios=(1, 2))
    _bars(rates, summary, {"before": "pre_spikes_per_s", "after": "post_spikes_per_s"})
    rates.set(ylabel="Spikes per second")
    _bars(ratios, summary, {name: f"{name}_ratio" for name in bands})
    ratios.axhline(1, color="black", lw=0.8)
    ratios.set(ylabel="Share of power, afterdischarge over before")
    figure.suptitle("Means with standard errors; each dot is a response")
    return figure


def _bars(axes: Any, summary: Table, columns: dict[str, str]) -> None:
    for place, column in enumerate(columns.values()):
        if values := [row[column] for row in summary if row.get(column) is not None]:
            error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else None
            axes.bar(place, np.mean(values), yerr=error, color=BLUE, alpha=0.5, capsize=4)
            axes.plot([place + 0.2] * len(values), values, "k.", ms=3)
    axes.set_xticks(range(len(columns)), map(plain, columns))
