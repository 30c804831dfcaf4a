"""Each method on every real recording, and detection delay against false onsets.

The multi-band integrator is written from the description of the Open Ephys plugin of that name. It
gets an advantage that a live run cannot have: its threshold is a multiple of the file's median.
"""

import argparse
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import spikewave
from offline_replay.figures import BLUE, GREEN, ORANGE, new_figure, save_figure

LABELLED = ("gaers", "wagrij", "scn8a", "r43q")
UNSEEN = ("chewing", "accumbens_a", "accumbens_b")
"""Negatives that no training uses."""
TRAINED_ON = (
    *("sleep_a", "sleep_b", "wake_theta", "hippocampal_theta"),
    *("clipped/running_theta", "anaesthesia", "entorhinal"),
)
PRESETS = ("early", "balanced", "certain")
INTEGRATOR_BANDS = ((4, (6, 9)), (7, (13, 18)), (-1, (1, 4)))


@dataclass
class Trace:
    """A recording in memory."""

    info: spikewave.StreamInfo
    samples: NDArray[np.float32]
    labels: list[spikewave.Label]


Detect = Callable[[Trace], list[spikewave.Event]]
Scores = dict[str, spikewave.Score]


def load(folder: Path, name: str, channels: Sequence[int] | None = None) -> Trace:
    labels = spikewave.read_labels(folder / f"{name}.labels.csv") if name in LABELLED else []
    with spikewave.open_recording(folder / f"{name}.edf", channels) as recording:
        samples = np.concatenate([chunk.samples for chunk in recording.chunks()])
        return Trace(recording.info, samples, labels)


def integrator(trace: Trace, threshold: float) -> list[spikewave.Event]:
    """Weighted bands, absolute difference, a 1 s mean; rearmed after 1 s below threshold."""
    rate_hz, samples = trace.info.rate_hz, trace.samples[:, 0] - trace.samples[0, 0]
    mixed = sum(
        weight * signal.sosfilt(signal.butter(2, hz, "bandpass", fs=rate_hz, output="sos"), samples)
        for weight, hz in INTEGRATOR_BANDS
    )
    total = np.cumsum(np.append(np.zeros(round(rate_hz)), abs(np.diff(mixed, prepend=0))))
    mean = total[round(rate_hz) :] - total[: -round(rate_hz)]
    above_s = np.flatnonzero(mean > threshold * np.median(mean)) / rate_hz
    names = {"detector": "integrator", "kind": "swd", "subject": "animal", "channel": "1"}
    return [
        spikewave.EpisodeEvent(type="onset", id=number, start_s=at_s, decided_s=at_s, **names)
        for number, at_s in enumerate(above_s[np.diff(above_s, prepend=-9) > 1].tolist())
    ]


def ours(trace: Trace, settings: spikewave.Settings) -> list[spikewave.Event]:
    engine = spikewave.Engine(trace.info, settings)
    return engine.process(trace.samples) + engine.finish()


def with_preset(name: str = "balanced", **swd: object) -> Detect:
    return partial(ours, settings=spikewave.Settings.from_preset(name, swd=swd))


def evaluate(traces: dict[str, Trace], detect: Detect) -> Scores:
    return {
        name: spikewave.score(detect(t), t.labels, duration_s=len(t.samples) / t.info.rate_hz)
        for name, t in traces.items()
    }


def false_in(scores: Scores, names: Iterable[str]) -> str:
    onsets = [onset for name in names for onset in scores[name].false_onsets]
    confirmed = sum(onset.confirmed for onset in onsets)
    return f"{len(onsets)}" + f" ({confirmed} confirmed)" * bool(confirmed)


def cell(scores: Scores, name: str) -> str:
    score = scores[name]
    parts = [f"{len(score.hits)} of {len(score.hits) + len(score.misses)}"]
    parts += [f"{score.delay.median_s:.2f} s"] if score.delay else []
    parts += [f"{false_in(scores, [name])} false"] * bool(score.false_onsets)
    return ", ".join(parts + [f"{len(score.splits)} split"] * bool(score.splits))


def print_table(rows: dict[str, Scores]) -> None:
    print(f"\n| | {' | '.join(LABELLED)} | Unseen negatives | Trained-on negatives |")
    print("|---" * (len(LABELLED) + 3) + "|")
    for title, scores in rows.items():
        cells = [cell(scores, name) for name in LABELLED]
        cells += [false_in(scores, UNSEEN), false_in(scores, TRAINED_ON)]
        print(f"| {title} | {' | '.join(cells)} |", flush=True)


def draw(curves: dict[str, list[Scores]], default: Scores, path: Path) -> None:
    """Draw GAERS, where abortive bursts set the limit, beside the other animals."""
    figure = new_figure()
    figure.set_size_inches(11, 4.5)
    panels = (
        ("GAERS: 7 discharges in 28 minutes", ["gaers"], ["gaers"]),
        (
            "Three other strains, and the negatives",
            LABELLED[1:],
            [*LABELLED[1:], *UNSEEN, *TRAINED_ON],
        ),
    )
    for axes, (title, timed, counted) in zip(figure.subplots(1, 2), panels, strict=True):
        place = partial(_point, timed=timed, counted=counted)
        for (name, curve), colour, marker in zip(
            curves.items(), (BLUE, GREEN, ORANGE), "o^s", strict=True
        ):
            axes.plot(*np.transpose([place(s) for s in curve]), c=colour, marker=marker, label=name)
        axes.plot(*place(default), "k*", ms=14, label="The default")
        axes.set(xlabel="Median detection delay (s)", ylabel="False onsets", title=title)
        axes.set(xlim=(0, 1.3), ylim=(-1, 40))
        axes.grid(alpha=0.25)
    figure.axes[0].legend()
    save_figure(figure, path)


def _point(scores: Scores, timed: Sequence[str], counted: Sequence[str]) -> tuple[float, int]:
    """A miss counts as the longest delay."""
    delays_s = [hit.delay_s for name in timed for hit in scores[name].hits]
    delays_s += [np.inf for name in timed for _ in scores[name].misses]
    return float(np.median(delays_s)), sum(len(scores[name].false_onsets) for name in counted)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=Path, default=Path("../shared/recordings"))
    parser.add_argument("--plot", type=Path, default=Path("accuracy.png"))
    parser.add_argument("--first-channel", action="store_true", help="search only that one")
    parser.add_argument("--weights", nargs="+", metavar="FILE", help="compare these, and no more")
    options = parser.parse_args()
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    channels = [1] if options.first_channel else None
    names = (*LABELLED, *UNSEEN, *TRAINED_ON)
    scored = partial(evaluate, {name: load(options.recordings, name, channels) for name in names})
    if options.weights:
        print_table({Path(w).stem: scored(with_preset(weights=w)) for w in options.weights})
        return

    rows = {
        f"{method.title()}, `{preset}`": scored(with_preset(preset, method=method))
        for method in ("network", "rules")
        for preset in PRESETS
    }
    published = {
        "`spike-count`": spikewave.Settings(detectors=["spike-count"]),
        "`line-length-swd`": spikewave.Settings.from_preset("line-length-swd"),
    }
    print_table(rows | {name: scored(partial(ours, settings=s)) for name, s in published.items()})
    thresholds = (0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98)
    by_threshold = {f"{each:g}": scored(with_preset(threshold=each)) for each in thresholds}
    print_table(by_threshold)
    curves = {
        "Network, by threshold": list(by_threshold.values()),
        "Rules, by onset_ratio": [scored(with_preset(onset_ratio=r)) for r in np.arange(2, 5, 0.3)],
        "Multi-band integrator": [
            scored(partial(integrator, threshold=level)) for level in np.arange(1.9, 4.5, 0.15)
        ],
    }
    draw(curves, rows["Network, `balanced`"], options.plot)
    print(f"\nGAERS, by time: {rows['Network, `balanced`']['gaers'].time_based}")


if __name__ == "__main__":
    main()
