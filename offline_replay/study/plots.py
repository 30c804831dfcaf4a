"""A study's figures. A dot or a thin line is an animal."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from offline_replay.episodes import MAIN_KINDS
from offline_replay.figures import GREY, PALETTE, WIDTH, file_name, new_figure, plain, time_unit
from offline_replay.intervals import time_within
from offline_replay.results.report import curves
from offline_replay.results.statistics import MEASURES, Rows
from offline_replay.study.design import Design
from offline_replay.study.sessions import NAMES, Session
from offline_replay.study.tables import BatchResult

_MOST_POINTS = 600


def study_figures(
    study: BatchResult, sessions: Sequence[Session], design: Design
) -> dict[str, Any]:
    """Return the figures by name. Those of a second kind of episode have that in their names."""
    searches = list(dict.fromkeys((row["detector"], row["kind"]) for row in study.conditions))
    found = {(row["detector"], row["kind"]) for row in study.conditions if row["count"]}
    figures = {}
    for number, search in enumerate(searches):
        if number and search not in found:
            continue
        conditions, bins, spectra = (
            [row for row in rows if (row["detector"], row["kind"]) == search]
            for rows in (study.conditions, study.bins, study.spectra)
        )
        own = [each for each in sessions if each.key[3:] == search]
        drawn = {"animals": _animals(conditions)}
        if len({row["bin_start_s"] for row in bins}) > 1:
            drawn["time-course"] = _time_course(bins, own, design)
        if search in found and (not number or search[1] in MAIN_KINDS):
            drawn["durations"] = _durations(own)
        if spectra:
            values = {
                arm: [[*r.values()][len(NAMES) :] for r in rows]
                for arm, rows in _by_arm(spectra).items()
            }
            drawn["spectrum"] = curves.spectra(
                {arm: values.get(arm, []) for arm in _by_arm(conditions)}
            )
        for name, figure in drawn.items():
            if len(searches) > 1:
                figure.suptitle(" ".join(dict.fromkeys(search)), x=0.01, ha="left", weight="bold")
            figures["-".join([name, *map(file_name, search)]) if number else name] = figure
    if any(row["difference_s"] is not None for row in study.stimulation):
        labels = [
            " ".join(filter(None, (row["animal"], row["condition"]))) for row in study.stimulation
        ]
        effects = [row for row in study.effects if "period" not in row]
        figures["stimulation"] = curves.stimulation(study.stimulation, labels, effects)
    return figures


def _arm(group: str, condition: str) -> str:
    return ", ".join(filter(None, (group, condition)))


def _by_arm(rows: Rows) -> dict[str, Rows]:
    """Sort rows by group and condition."""
    arms = defaultdict(list)
    for row in rows:
        arms[_arm(row["group"], row["condition"])].append(row)
    return arms


def _animals(rows: Rows) -> Any:
    """Each animal's measures, joined across its conditions, beside the mean and its SEM."""
    groups, conditions = (list(dict.fromkeys(row[name] for row in rows)) for name in NAMES[1:3])
    arms = {(row["group"], row["condition"]) for row in rows}
    ordered = sorted(arms, key=lambda arm: (groups.index(arm[0]), conditions.index(arm[1])))
    places = {
        arm: place + 0.5 * groups.index(arm[0]) * any(conditions)
        for place, arm in enumerate(ordered)
    }
    colours = dict(zip(_by_arm(rows), PALETTE * len(arms), strict=False))
    animals = defaultdict(list)
    for row in sorted(rows, key=lambda row: places[row["group"], row["condition"]]):
        animals[row["group"], row["animal"]].append(row)
    shifts = dict(
        zip(
            animals,
            np.resize(np.linspace(-0.16, 0.04, 5)[[2, 0, 4, 1, 3]], len(animals)),
            strict=True,
        )
    )
    is_crowded = len(arms) > 3
    figure = new_figure(WIDTH, 6.4 if is_crowded else 3.2)
    panels = figure.subplots(1 + is_crowded, len(MEASURES) // (1 + is_crowded)).flat
    for axes, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        dots = defaultdict(list)
        for key, own in animals.items():
            points = [
                ((r["group"], r["condition"]), r[measure]) for r in own if r[measure] is not None
            ]
            for arm, value in points:
                dots[arm].append((places[arm] + shifts[key], value))
            if len(points) > 1:
                axes.plot(
                    *zip(*(dots[arm][-1] for arm, _ in points), strict=True), color=GREY, lw=0.8
                )
        for arm, own_dots in dots.items():
            x, values = np.transpose(own_dots)
            axes.plot(x, values, "o", color=colours[_arm(*arm)], alpha=0.8, ms=5, clip_on=False)
            if len(values) > 1:
                error = np.std(values, ddof=1) / np.sqrt(len(values))
                axes.errorbar(
                    places[arm] + 0.22, np.mean(values), error, fmt="_k", ms=12, capsize=3
                )
        ticks = [plain("\n".join(filter(None, (c[:24], g[:24])))) or "all" for g, c in places]
        is_tight = len(arms) * max(len(name) for arm in arms for name in arm) > (
            52 if is_crowded else 24
        )
        axes.set_xticks(list(places.values()), ticks, rotation=60 * is_tight)
        axes.set(
            xlim=(-0.6, max(places.values()) + 0.6),
            ylim=(0, 1.08 * axes.get_ylim()[1]),
            ylabel=title,
        )
    return figure


def _time_course(bins: Rows, sessions: Sequence[Session], design: Design) -> Any:
    """The mean of each arm's animals in each bin. Bins that are mostly bad are left out."""
    starts_s = sorted({row["bin_start_s"] for row in bins})
    places = {start_s: place for place, start_s in enumerate(starts_s)}
    span = starts_s[0], starts_s[-1] + design.bin_s
    name, unit_s = time_unit(span[1] - span[0])
    has_dose = any(each.dose_s is not None for each in sessions)
    figure = new_figure(WIDTH, 5.6)
    for axes, (measure, title) in zip(
        figure.subplots(2, 2, sharex=True).flat, MEASURES.items(), strict=True
    ):
        arms = {}
        for arm, rows in _by_arm(bins).items():
            animals: defaultdict[str, Any] = defaultdict(lambda: np.full(len(places), np.nan))
            for row in (row for row in rows if not row["mostly_bad"] and row[measure] is not None):
                animals[row["animal"]][places[row["bin_start_s"]]] = row[measure]
            arms[arm] = list(animals.values())
        middles = (np.array(starts_s) + design.bin_s / 2) / unit_s
        curves.mean_curves(axes, middles, arms, marker="o" if len(middles) < 50 else "", ms=4)
        axes.set(ylabel=title, xlim=(span[0] / unit_s, span[1] / unit_s))
        if has_dose:
            axes.axvline(0, color="black", linestyle="--", linewidth=1, label="Dose")
    if design.lights:
        _shade_dark(figure, sessions, design, span, unit_s)
    for axes in figure.axes[2:]:
        axes.set_xlabel(f"Time from the {'dose' if has_dose else 'start'} ({name})")
    curves.add_legend(figure)
    return figure


def _shade_dark(
    figure: Any,
    sessions: Sequence[Session],
    design: Design,
    span: tuple[float, float],
    unit_s: float,
) -> None:
    """Where the animals' clocks differ, the shade is as high as the share in the dark."""
    edges, spans = np.linspace(*span, _MOST_POINTS + 1), defaultdict(list)
    for each in sessions:
        for phase, (from_s, to_s) in each.phases(design.lights):
            spans[phase].append((from_s - (each.dose_s or 0), to_s - (each.dose_s or 0)))
    dark_s, light_s = (time_within(spans[phase], edges) for phase in ("dark", "light"))
    share = dark_s / np.maximum(dark_s + light_s, 1e-3)
    for axes in figure.axes if spans["dark"] else ():
        style = {"color": "#e2e2e2", "zorder": 0, "transform": axes.get_xaxis_transform()}
        axes.fill_between(
            edges / unit_s, [*share, 0], step="post", linewidth=0, label="Dark", **style
        )


def _durations(sessions: Sequence[Session]) -> Any:
    """The distribution of durations, as the mean of each arm's animals."""
    arms: defaultdict[str, defaultdict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for each in sessions:
        arms[_arm(*each.key[1:3])][each.found.subject] += [d for _, d, _ in each.found.counted]
    longest_s = max(d for animals in arms.values() for own in animals.values() for d in own)
    edges = np.linspace(0, 1.02 * max(longest_s, 0.01), 200)
    shares = {
        arm: [
            100 * np.searchsorted(sorted(own), edges, "right") / len(own)
            for own in animals.values()
            if own
        ]
        for arm, animals in arms.items()
    }
    figure = new_figure(7.5, 3.2)
    axes = figure.subplots()
    curves.mean_curves(axes, edges, shares)
    axes.set(xlabel="Duration (s)", ylabel="Episodes up to that duration (%)", xlim=(0, edges[-1]))
    curves.add_legend(figure)
    return figure
