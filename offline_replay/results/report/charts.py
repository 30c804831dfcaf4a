"""The charts of the reports, as SVG images that can be saved into a manuscript."""

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.figures import BLUE, GREY, ORANGE, new_figure, plain
from offline_replay.results.phases import PhaseGroup
from offline_replay.results.report.overview import Channel
from offline_replay.results.statistics import bin_edges, binned, by_search, durations_of
from offline_replay.scoring.matching import Comparison
from online.outputs.summary import TriggerSummary

MOST_CHANNELS = 8
MOST_SEARCHES = 12
_WIDTH = 11.0
_BINS = {60: "minute", 600: "10 min", 3600: "hour"}


def _image(figure: Any) -> str:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    data = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):  # A name's letters may be missing from the font.
        figure.savefig(data, format="svg", dpi=200, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(data.getvalue()).decode()


def _time_unit(duration_s: float) -> tuple[str, float]:
    return (
        ("h", 3600.0)
        if duration_s >= 3 * 3600
        else ("min", 60.0)
        if duration_s >= 300
        else ("s", 1.0)
    )


def overview(channels: Sequence[Channel], outcome: Outcome, compared: Sequence[Comparison]) -> str:
    """Draw the whole recording, below a lane for each kind of mark."""
    busiest = sorted(channels, key=lambda channel: -channel.led)[:MOST_CHANNELS]
    shown = [channel for channel in channels if any(channel is each for each in busiest)]
    name, unit_s = _time_unit(outcome.duration_s)
    lanes = _lanes(outcome, compared)
    heights = [0.22 * len(lanes) + 0.1, *[0.95] * len(shown)]
    figure = new_figure(_WIDTH, sum(heights) + 0.8)
    top, *rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[
        :, 0
    ]

    def bars(axes: Any, spans: Sequence[tuple[float, float]], place: Any, **style: Any) -> None:
        least_s = outcome.duration_s / 1200
        boxes = [(start / unit_s, max(end - start, least_s) / unit_s) for start, end in spans]
        axes.broken_barh(boxes, place, linewidth=0, rasterized=len(boxes) > 300, **style)

    for lane, (colour, spans) in enumerate(lanes.values()):
        bars(top, spans, (lane - 0.35, 0.7), color=colour)
    top.set_yticks(range(len(lanes)), list(map(plain, lanes)), fontsize=9)
    top.set_ylim(len(lanes) - 0.5, -0.5)
    confirmed = [episode for episode in outcome.episodes if episode.confirmed]
    for axes, channel in zip(rows, shown, strict=True):
        times = (np.arange(len(channel.low)) + 0.5) * outcome.duration_s / len(channel.low) / unit_s
        axes.fill_between(times, channel.low, channel.high, color="#333", linewidth=0.4, zorder=2)
        owners = {e.last.subject for e in confirmed if e.last.channel == channel.name}
        owners = set(outcome.subjects) if len(outcome.subjects) == 1 else owners
        own = [(e.last.start_s, e.end_s) for e in confirmed if e.last.subject in owners]
        bars(axes, own, (0, 1), color="#f7c9a8", transform=axes.get_xaxis_transform())
        axes.set_ylabel(
            plain(f"{channel.name[:20]}\n{channel.unit.replace('uV', 'µV')}"), fontsize=9
        )
        axes.tick_params(labelsize=8)
    figure.axes[-1].set(
        xlim=(0, outcome.duration_s / unit_s), xlabel=f"Time from the first sample ({name})"
    )
    return _image(figure)


def _lanes(
    outcome: Outcome, compared: Sequence[Comparison]
) -> dict[str, tuple[str, list[tuple[float, float]]]]:
    lanes = {}
    for search, episodes in list(by_search(outcome).items())[:MOST_SEARCHES]:
        spans = [(e.last.start_s, e.end_s) for e in episodes if e.confirmed]
        lanes[_title(search, outcome)] = (ORANGE, spans)
    misses = [miss for found in compared for miss in found.misses]
    labels = misses + [label for found in compared for label, _ in found.hits]
    others = {
        "labels": (BLUE, [(label.start_s, label.end_s) for label in labels]),
        "missed": ("black", [(miss.start_s, miss.end_s) for miss in misses]),
        "false onsets": ("black", [(e.onset_s, e.onset_s) for c in compared for e in c.false]),
        "stimuli": (
            BLUE,
            [(t.decided_s,) * 2 for t in outcome.triggers if t.action == "delivered"],
        ),
        "sham": (GREY, [(t.decided_s,) * 2 for t in outcome.triggers if t.action == "sham"]),
        "bad signal": (GREY, [(bad.start_s, bad.end_s) for bad in outcome.bad]),
        "gaps": (GREY, outcome.gaps),
    }
    return lanes | {name: own for name, own in others.items() if own[1]} or {
        "episodes": (ORANGE, [])
    }


def _title(search: tuple[str, str, str], outcome: Outcome) -> str:
    subject, detector, kind = search
    parts = [subject[:20]] * (len(outcome.subjects) > 1) + [detector] * (len(outcome.detectors) > 1)
    return " ".join([*parts, kind])


def courses(outcome: Outcome) -> str | None:
    """Draw counts and time in discharge over time, and the durations."""
    found = {s: own for s, own in by_search(outcome).items() if durations_of(own)}
    searches = list(found)[:MOST_SEARCHES]
    if not searches:
        return None
    bin_s = max([60, *(each for each in _BINS if outcome.duration_s >= 3 * each)])
    per = _BINS[bin_s]
    name, unit_s = _time_unit(outcome.duration_s)
    edges = bin_edges(outcome.duration_s, bin_s)
    figure = new_figure(_WIDTH, 2.1 * len(searches) + 0.3)
    for row, search in zip(figure.subplots(len(searches), 3, squeeze=False), searches, strict=True):
        titles = (f"Episodes per {per}", f"In discharge (s per {per})")
        for axes, values, title in zip(row, binned(found[search], edges), titles, strict=False):
            axes.stairs(values, edges / unit_s, fill=True, color=ORANGE)
            axes.set(xlim=(0, edges[-1] / unit_s), xlabel=f"Time ({name})", ylabel=title)
        durations_s = durations_of(found[search])
        row[2].hist(durations_s, 25, range=(0, max(*durations_s, 0.01) * 1.04), color=BLUE)
        row[2].set(xlabel="Duration (s)", ylabel="Episodes")
        for axes in row[::2]:
            axes.yaxis.get_major_locator().set_params(integer=True, nbins=5)
        row[0].set_title(plain(_title(search, outcome)), loc="left", fontsize=10, weight="bold")
    return _image(figure)


def phases(found: Sequence[PhaseGroup], summaries: Sequence[TriggerSummary]) -> str:
    """Draw each animal's phases achieved, and its phase-response curve."""
    shown = [own for own in summaries if any(g.subject == own.subject for g in found)]
    figure = new_figure(_WIDTH, 3.0 * len(shown := shown[:MOST_SEARCHES]))
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for (achieved, response), own in zip(grid, shown, strict=True):
        achieved.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
        for group in (each for each in found if each.subject == own.subject):
            colour, aside = (GREY, 5) if group.action == "sham" else (BLUE, 0)
            landed_deg = group.phase_deg + np.array(group.errors_deg)
            achieved.plot([group.phase_deg + aside] * group.measured, landed_deg, ".", color=colour)
        for name, colour in (("Stimulated", BLUE), ("Sham", GREY)):
            achieved.plot([], [], ".", color=colour, label=name)
        achieved.legend(frameon=False)
        achieved.set(ylabel="Phase achieved (°)", yticks=range(-90, 451, 90), ylim=(-120, 480))
        achieved.set_title(plain(own.subject), loc="left", fontsize=10, weight="bold")
        if sham := own.sham:
            response.axhline(sham.mean_s, color=GREY, label="Sham")
            if sham.low_s is not None:
                response.axhspan(sham.low_s, sham.high_s, color=GREY, alpha=0.2, linewidth=0)
            response.legend(frameon=False)
        for phase_deg, mean in own.by_phase.items():
            response.plot([phase_deg] * 2, [mean.low_s, mean.high_s], color=BLUE)
            response.plot(phase_deg, mean.mean_s, "o", color=BLUE)
        response.set_ylim(0, 1.1 * response.get_ylim()[1])
        response.set_ylabel("Mean duration (s)")
        for axes in (achieved, response):
            axes.set(xlabel="Phase aimed at (°)", xticks=range(0, 361, 90), xlim=(-20, 380))
    return _image(figure)


def groups(animals: Sequence[Mapping[str, Any]], measures: Mapping[str, str]) -> str:
    """Draw a dot for each animal, beside its group's mean and standard error."""
    searches = list(dict.fromkeys((row["detector"], row["kind"]) for row in animals))
    names = list(dict.fromkeys(row["group"] for row in animals))
    figure = new_figure(_WIDTH, 3.2 * len(searches))
    grid = figure.subplots(len(searches), len(measures), squeeze=False)
    for panels, search in zip(grid, searches, strict=True):
        own = [row for row in animals if (row["detector"], row["kind"]) == search]
        for axes, (key, title) in zip(panels, measures.items(), strict=True):
            for place, name in enumerate(names):
                values = [r[key] for r in own if r["group"] == name and r[key] is not None]
                spread = np.linspace(-0.25, 0.1, len(values) + 2)[1:-1]
                axes.plot(place + spread, values, "o", color=BLUE, alpha=0.7, ms=5, clip_on=False)
                if len(values) > 1:
                    error = np.std(values, ddof=1) / np.sqrt(len(values))
                    axes.errorbar(place + 0.2, np.mean(values), error, fmt="_k", ms=16, capsize=3)
            ticks = [plain(name[:24]) or "all" for name in names]
            axes.set_xticks(range(len(names)), ticks, rotation=45 * (len(names) > 3))
            axes.set(
                xlim=(-0.6, len(names) - 0.4), ylim=(0, 1.08 * axes.get_ylim()[1]), ylabel=title
            )
        panels[0].set_title(" ".join(dict.fromkeys(search)), loc="left", fontsize=10, weight="bold")
    return _image(figure)
