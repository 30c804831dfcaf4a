"""The charts of one recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from offline_replay.episodes import Outcome
from offline_replay.figures import BLUE, GREEN, GREY, ORANGE, WIDTH, new_figure, plain, time_unit
from offline_replay.intervals import Span
from offline_replay.results.phases import PhaseGroup
from offline_replay.results.report.overview import Channel
from offline_replay.results.statistics import (
    MEASURES,
    Findings,
    bin_edges,
    findings_of,
)
from offline_replay.scoring.matching import Comparison
from online.outputs.summary import TriggerSummary

MOST_CHANNELS = 8
MOST_SEARCHES = 32
ACTION_COLOURS = {"delivered": BLUE, "sham": GREEN, "disarmed": GREY, "failed": "black"}
_BINS = {60: "1 min", 600: "10 min", 3600: "1 h"}


def overview(
    channels: Sequence[Channel],
    outcome: Outcome,
    compared: Sequence[Comparison],
    span: Span | None = None,
) -> Any:
    """Draw the whole recording, or a span of it, below a lane for each kind of mark."""
    from_s, to_s = span or (0.0, outcome.duration_s)
    busiest = sorted(channels, key=lambda channel: -channel.led)[:MOST_CHANNELS]
    shown = [channel for channel in channels if any(channel is each for each in busiest)]
    name, unit_s = time_unit(to_s - from_s)
    lanes = _lanes(outcome, compared)
    heights = [0.22 * len(lanes) + 0.1, *[0.95] * len(shown)]
    figure = new_figure(WIDTH, sum(heights) + 0.8)
    top, *rows = figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[
        :, 0
    ]

    def bars(axes: Any, spans: Sequence[tuple[float, float]], place: Any, **style: Any) -> None:
        least_s = (to_s - from_s) / 1200
        boxes = [(start / unit_s, max(end - start, least_s) / unit_s) for start, end in spans]
        axes.broken_barh(boxes, place, linewidth=0, rasterized=len(boxes) > 300, **style)

    for lane, (colour, spans) in enumerate(lanes.values()):
        bars(top, spans, (lane - 0.35, 0.7), color=colour)
    top.set_yticks(range(len(lanes)), list(map(plain, lanes)), fontsize=9)
    top.set_ylim(len(lanes) - 0.5, -0.5)
    confirmed = [episode for episode in outcome.episodes if episode.confirmed]
    for axes, channel in zip(rows, shown, strict=True):
        times = np.linspace(from_s, to_s, 2 * len(channel.low) + 1)[1::2] / unit_s
        extremes = np.column_stack([channel.low, channel.high]).ravel()
        axes.plot(times.repeat(2), extremes, color="#333", linewidth=0.6, zorder=2)
        owners = {e.last.subject for e in confirmed if e.last.channel == channel.name}
        owners |= {subject for subject, own in outcome.members.items() if channel.name in own}
        owners = set(outcome.subjects) if len(outcome.subjects) == 1 else owners
        own = [(e.last.start_s, e.end_s) for e in confirmed if e.last.subject in owners]
        bars(axes, own, (0, 1), color="#f7c9a8", transform=axes.get_xaxis_transform())
        axes.set_ylabel(
            plain(f"{channel.name[:20]}\n{channel.unit.replace('uV', 'µV')}"), fontsize=9
        )
        axes.tick_params(labelsize=8)
    figure.axes[-1].set(
        xlim=(from_s / unit_s, to_s / unit_s), xlabel=f"Time from the first sample ({name})"
    )
    return figure


def _lanes(
    outcome: Outcome, compared: Sequence[Comparison]
) -> dict[str, tuple[str, list[tuple[float, float]]]]:
    lanes = {}
    for found in (findings := findings_of(outcome))[:MOST_SEARCHES]:
        spans = [(start_s, start_s + duration_s) for start_s, duration_s, _ in found.counted]
        lanes[title_of(found, findings)] = (ORANGE, spans)
    misses = [miss for found in compared for miss in found.misses]
    labels = misses + [label for found in compared for label, _ in found.hits]
    others = {
        "labels": (BLUE, [(label.start_s, label.end_s) for label in labels]),
        "missed": ("black", [(miss.start_s, miss.end_s) for miss in misses]),
        "false onsets": ("black", [(e.onset_s, e.onset_s) for c in compared for e in c.false]),
        "rejected": (
            GREY,
            [e.span for e in outcome.before_review or () if e.verdict == "rejected"],
        ),
        **{
            action: (colour, [(t.decided_s,) * 2 for t in outcome.triggers if t.action == action])
            for action, colour in ACTION_COLOURS.items()
        },
        "bad signal": (GREY, [(bad.start_s, bad.end_s) for bad in outcome.bad]),
        "gaps": (GREY, outcome.gaps),
    }
    return lanes | {name: own for name, own in others.items() if own[1]} or {
        "episodes": (ORANGE, [])
    }


def courses(findings: Sequence[Findings]) -> Any:
    """Draw the rate and the time in discharge over time, and the durations."""
    shown = [found for found in findings if found.counted][:MOST_SEARCHES]
    duration_s = shown[0].duration_s
    bin_s = max([60, *(each for each in _BINS if duration_s >= 3 * each)])
    (name, unit_s), edges = time_unit(duration_s), bin_edges(duration_s, bin_s)
    # A last bin of a few seconds would show one episode as a huge rate.
    edges = np.delete(edges, -2) if len(edges) > 2 and edges[-1] - edges[-2] < bin_s / 2 else edges
    figure = new_figure(WIDTH, 2.1 * len(shown) + 0.3)
    if (count := sum(bool(found.counted) for found in findings)) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {count}; the tables have all")
    for row, found in zip(figure.subplots(len(shown), 3, squeeze=False), shown, strict=True):
        bins = [each.measures() for each in found.cut(edges)]
        for axes, (key, title) in zip(row[:2], MEASURES.items(), strict=False):
            rates = [0 if each["mostly_bad"] else each[key] for each in bins]
            axes.stairs(rates, edges / unit_s, fill=True, color=ORANGE)
            bad = [each["mostly_bad"] for each in bins]
            whole_height = axes.get_xaxis_transform()
            axes.stairs(bad, edges / unit_s, fill=True, color="#ddd", transform=whole_height)
            axes.set(xlim=(0, edges[-1] / unit_s), ylim=(0, 1.05 * max(rates) or 1), ylabel=title)
            axes.set_xlabel(f"Time ({name}), in bins of {_BINS[bin_s]}")
        durations_s = found.whole().durations_s
        row[2].hist(durations_s, 25, range=(0, max(*durations_s, 0.01) * 1.04), color=BLUE)
        row[2].set(xlabel="Duration (s)", ylabel="Episodes")
        row[2].yaxis.get_major_locator().set_params(integer=True, nbins=5)
        row[0].set_title(plain(title_of(found, findings)), loc="left", fontsize=10, weight="bold")
    return figure


def title_of(found: Findings, among: Sequence[Findings]) -> str:
    """Name some findings by what sets them apart from the others."""
    parts = [found.subject[:20]] * any(each.subject != found.subject for each in among)
    parts += [found.detector] * any(each.detector != found.detector for each in among)
    return " ".join([*parts, found.kind])


def phases(found: Sequence[PhaseGroup], summaries: Sequence[TriggerSummary]) -> Any:
    """Draw each animal's phases achieved, and its phase-response curve."""
    shown = [own for own in summaries if any(g.subject == own.subject for g in found)]
    figure = new_figure(WIDTH, 3.0 * len(shown := shown[:MOST_SEARCHES]))
    grid = figure.subplots(len(shown), 2, squeeze=False)
    for (achieved, response), own in zip(grid, shown, strict=True):
        achieved.axline((0, 0), slope=1, color=GREY, linewidth=0.6)
        for group in (each for each in found if each.subject == own.subject):
            colour, aside = (GREEN, 5) if group.action == "sham" else (BLUE, 0)
            landed_deg = group.phase_deg + np.array(group.errors_deg)
            achieved.plot([group.phase_deg + aside] * group.measured, landed_deg, ".", color=colour)
        for name, colour in (("Stimulated", BLUE), ("Sham", GREEN)):
            achieved.plot([], [], ".", color=colour, label=name)
        achieved.legend(frameon=False)
        achieved.set(ylabel="Phase achieved (°)", yticks=range(-90, 451, 90), ylim=(-120, 480))
        achieved.set_title(plain(own.subject), loc="left", fontsize=10, weight="bold")
        if sham := own.sham:
            response.axhline(sham.mean_s, color=GREEN, label="Sham")
            if sham.low_s is not None:
                response.axhspan(sham.low_s, sham.high_s, color=GREEN, alpha=0.2, linewidth=0)
            response.legend(frameon=False)
        for phase_deg, mean in own.by_phase.items():
            response.plot([phase_deg] * 2, [mean.low_s, mean.high_s], color=BLUE)
            response.plot(phase_deg, mean.mean_s, "o", color=BLUE)
        response.set_ylim(0, 1.1 * response.get_ylim()[1])
        response.set_ylabel("Mean duration (s)")
        for axes in (achieved, response):
            axes.set(xlabel="Phase aimed at (°)", xticks=range(0, 361, 90), xlim=(-20, 380))
    return figure
