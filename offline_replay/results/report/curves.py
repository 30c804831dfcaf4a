"""The charts that one recording and a whole study share. Each animal weighs the same in them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from offline_replay.figures import BLUE, GREEN, GREY, PALETTE, WIDTH, new_figure, plain
from offline_replay.results.spectrum import FREQUENCIES_HZ
from offline_replay.results.statistics import Rows

_MOST_IN_LEGEND = 14


def mean_curves(
    axes: Any, x: ArrayLike, curves: Mapping[str, Sequence[ArrayLike]], **style: Any
) -> None:
    """Draw the mean of each set of curves, and its standard error. NaN is a missing value."""
    for place, (name, own) in enumerate(curves.items()):
        if not own:  # Its colour stays unused, so that each set has the same in every figure.
            continue
        values, colour = np.ma.masked_invalid(np.array(own, float)), PALETTE[place % len(PALETTE)]
        line = ("-", "--", ":")[place // len(PALETTE) % 3]
        mean, count = values.mean(axis=0).filled(np.nan), values.count(axis=0)
        axes.plot(x, mean, line, color=colour, label=plain(name[:40]) or "all", **style)
        if count.max() > 1:
            error = (values.std(axis=0) / np.ma.sqrt(np.ma.masked_less(count, 2) - 1)).filled(
                np.nan
            )
            axes.fill_between(x, mean - error, mean + error, color=colour, alpha=0.18, linewidth=0)
    axes.set_ylim(bottom=0)


def add_legend(figure: Any) -> None:
    """Name the first panel's curves beside the figure."""
    handles, names = figure.axes[0].get_legend_handles_labels()
    if names != ["all"] and 0 < len(names) <= _MOST_IN_LEGEND:
        figure.legend(handles, names, loc="outside right upper", frameon=False)


def spectra(curves: Mapping[str, Sequence[ArrayLike]]) -> Any:
    """Draw the mean spectrum of each set of animals."""
    figure = new_figure(7.5, 3.2)
    axes = figure.subplots()
    mean_curves(axes, FREQUENCIES_HZ, curves)
    axes.set(xlabel="Frequency (Hz)", ylabel="Power (% per Hz)", xlim=(0, FREQUENCIES_HZ[-1]))
    add_legend(figure)
    return figure


def stimulation(animals: Rows, labels: Sequence[str], effects: Rows) -> Any:
    """Draw each animal's mean duration with sham and with stimulus, and the differences."""
    both = [
        (name, row)
        for name, row in zip(labels, animals, strict=True)
        if row["difference_s"] is not None
    ]
    lines = [(name, row["difference_s"], row, "o", BLUE) for name, row in both]
    for row in (row for row in effects if row["animals"] > 1):
        name = " ".join(filter(None, (row.get("group"), row.get("condition")))) or "All"
        lines.append((f"{name} ({row['animals']} animals)", row["difference"], row, "D", "black"))
    figure = new_figure(WIDTH, min(20.0, max(3.2, 0.22 * len(lines) + 0.8)))
    means, differences = figure.subplots(1, 2, width_ratios=(1, 2))
    for _, row in both:
        means.plot((0, 1), (row["sham_mean_s"], row["stimulated_mean_s"]), color=GREY, lw=1)
    for place, (arm, colour) in enumerate((("sham", GREEN), ("stimulated", BLUE))):
        means.plot([place] * len(both), [row[f"{arm}_mean_s"] for _, row in both], "o", c=colour)
    means.set_xticks((0, 1), ("Sham", "Stimulated"))
    means.set(xlim=(-0.5, 1.5), ylim=(0, 1.08 * means.get_ylim()[1]), ylabel="Mean duration (s)")
    for place, (_, value, row, marker, colour) in enumerate(lines):
        differences.plot((row["low_95"], row["high_95"]), (place, place), color=colour)
        differences.plot(value, place, marker, color=colour)
    differences.axvline(0, color=GREY, linewidth=0.8)
    differences.set_yticks(range(len(lines)), [plain(line[0][:40]) for line in lines])
    differences.set(
        ylim=(len(lines) - 0.5, -0.5), xlabel="Stimulated less sham (s), with its 95% interval"
    )
    return figure
