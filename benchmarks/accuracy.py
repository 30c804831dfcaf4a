"""Detection delay against false onsets: the swd detector beside the multi-band integrator.

The integrator is written from the description of the Open Ephys plugin of that name. It gets an
advantage that a live run cannot have: its threshold is a multiple of the whole file's median.
"""

import argparse
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import signal

import spikewave
from offline_replay.figures import BLUE, ORANGE, new_figure, save_figure

POSITIVE = "gaers"
NEGATIVES = ("sleep_a", "sleep_b", "chewing", "wake_theta", "hippocampal_theta")
PRESETS = ("early", "balanced", "certain")
INTEGRATOR_BANDS = ((4, (6, 9)), (7, (13, 18)), (-1, (1, 4)))


@dataclass
class Trace:
    """The first channel of a recording."""

    info: spikewave.StreamInfo
    samples: NDArray[np.float32]
    labels: list[spikewave.Label]


@dataclass
class Point:
    """One setting's result."""

    missed: int
    delay_s: float
    false_in_positive: int
    false_in_negatives: int

    @property
    def false(self) -> int:
        return self.false_in_positive + self.false_in_negatives


def load(folder: Path, name: str) -> Trace:
    labels = spikewave.read_labels(folder / f"{name}.labels.csv") if name == POSITIVE else []
    with spikewave.open_recording(folder / f"{name}.edf", [1]) as recording:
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


def evaluate(traces: Sequence[Trace], detect: Callable, setting: object) -> Point:
    first, *others = (
        spikewave.score(detect(t, setting), t.labels, duration_s=len(t.samples) / t.info.rate_hz)
        for t in traces
    )
    delay_s = first.delay.median_s if first.delay else np.inf
    in_negatives = sum(len(score.false_onsets) for score in others)
    return Point(len(first.misses), delay_s, len(first.false_onsets), in_negatives)


def draw(curves: dict[str, list[Point]], presets: dict[str, Point], path: Path) -> None:
    figure = new_figure()
    axes = figure.subplots()
    for (name, points), colour, marker in zip(curves.items(), (BLUE, ORANGE), "os", strict=True):
        whole = [(point.delay_s, point.false) for point in points if not point.missed]
        axes.plot(*zip(*whole, strict=True), color=colour, marker=marker, ms=3.5, label=name)
    for name, point in presets.items():
        axes.plot(point.delay_s, point.false, "k*", ms=12)
        place = {"xytext": (-42, -3) if name == "early" else (8, 6), "textcoords": "offset points"}
        axes.annotate(name, (point.delay_s, point.false), **place)
    axes.set(xlabel="Median detection delay (s)", ylabel="False onsets in 114 minutes")
    axes.set(xlim=(0, 1.3), title="Settings that find all 7 labelled discharges")
    axes.grid(alpha=0.25)
    axes.legend()
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recordings", type=Path, default=Path("../shared/recordings"))
    parser.add_argument("--plot", type=Path, default=Path("accuracy.png"))
    options = parser.parse_args()
    logging.getLogger("spikewave").setLevel(logging.ERROR)
    traces = [load(options.recordings, name) for name in (POSITIVE, *NEGATIVES)]

    rival = [evaluate(traces, integrator, level) for level in np.arange(1.9, 4.5, 0.05)]
    swept = [spikewave.Settings(swd={"onset_ratio": r}) for r in np.arange(2.2, 4.6, 0.1)]
    presets = {
        name: evaluate(traces, ours, spikewave.Settings.from_preset(name)) for name in PRESETS
    }
    curves = {
        "spikewave, by onset_ratio": [evaluate(traces, ours, settings) for settings in swept],
        "Multi-band integrator, by threshold": rival,
    }
    draw(curves, presets, options.plot)

    print("| Preset | Missed | Median delay | False: GAERS + negatives | Integrator, no slower |")
    print("|---|---|---|---|---|")
    for name, point in presets.items():
        as_fast = [p for p in rival if not p.missed and p.delay_s <= point.delay_s]
        best = min(as_fast, key=lambda p: p.false, default=None)
        theirs = f"{best.false_in_positive} + {best.false_in_negatives}" if best else "never"
        print(
            f"| `{name}` | {point.missed} | {point.delay_s:.3f} s "
            f"| {point.false_in_positive} + {point.false_in_negatives} | {theirs} |"
        )


if __name__ == "__main__":
    main()
