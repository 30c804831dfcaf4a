"""Real recordings: healthy ones as backgrounds, and a lab's labelled ones as examples."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import spikewave
from offline_replay.spans import IGNORE, TARGETS
from online.dsp.jit import Floats
from stream.channels import searched_channels
from training.backgrounds import at_common_rate
from training.examples import STEPS, Examples
from training.tracing import trace_inputs
from training.truth import UNKNOWN, Truth

LEAST_BACKGROUND_S = 20.0
_CYCLE_S, _MARGIN_S = 0.14, 1.0
"""Labels do not give the spikes, so a usual pace is assumed, and the edges are left open."""


def _channels(path: Path, chosen: Sequence[str] | None) -> Iterator[tuple[str, Floats, float]]:
    """Yield the name, samples and rate of each channel of EEG. Gaps are NaN."""
    with spikewave.open_recording(path, chosen) as recording:
        info = recording.info
        for column in searched_channels(info, None):
            samples = recording.read(0, recording.duration_s, [column])[:, 0]
            yield info.channels[column], samples.astype(np.float64), info.rate_hz


def _labels(path: Path, chosen: Sequence[str] | None, channel: str) -> list[spikewave.Label]:
    config = spikewave.RunConfig(spikewave.Settings(channels=tuple(chosen) if chosen else None))
    (labels,) = spikewave.read_labels_for([path], config)
    if len(animals := {label.subject for label in labels} - {""}) > 1:
        if channel not in animals:
            raise spikewave.InputError(
                f"The labels of {path} are of several animals, and {channel} names none of them. "
                "Give each animal a file of its own."
            )
        labels = [label for label in labels if label.subject in ("", channel)]
    return [label for label in labels if label.channel in (None, "", channel)]


def backgrounds(path: Path, chosen: Sequence[str] | None, *, labelled: bool) -> list[Floats]:
    """Return the unbroken stretches of a recording that hold no discharge."""
    stretches = []
    for channel, samples, rate_hz in _channels(path, chosen):
        healthy = np.isfinite(samples)
        for label in _labels(path, chosen, channel) if labelled else ():
            if label.label.lower() in (*TARGETS, IGNORE):
                first = max(0, round((label.start_s - _MARGIN_S) * rate_hz))
                healthy[first : round((label.end_s + _MARGIN_S) * rate_hz)] = False
        edges = np.flatnonzero(np.diff(healthy, prepend=False, append=False)).reshape(-1, 2)
        stretches += [
            at_common_rate(samples[first:end], rate_hz)
            for first, end in edges
            if end - first >= LEAST_BACKGROUND_S * rate_hz and np.ptp(samples[first:end]) > 0
        ]
    return stretches


def labelled_examples(path: Path, chosen: Sequence[str] | None) -> Examples:
    """Cut a recording into examples. Whatever has no label counts as healthy."""
    parts = []
    for channel, samples, rate_hz in _channels(path, chosen):
        (inputs,), (judged,) = trace_inputs(samples[:, None], rate_hz)
        truth, labels = Truth(len(inputs)), _labels(path, chosen, channel)
        discharges = [label for label in labels if label.label.lower() in TARGETS]
        for label in (*discharges, *(each for each in labels if each.label.lower() == IGNORE)):
            truth.mark(label.start_s - _MARGIN_S / 2, label.end_s + _MARGIN_S, UNKNOWN)
        for label in discharges:
            truth.add_discharge(np.arange(label.start_s, label.end_s + 1e-6, _CYCLE_S))
        lacking = -len(inputs) % STEPS
        steps = np.pad(
            np.where(judged, truth.steps, UNKNOWN), (0, lacking), constant_values=UNKNOWN
        )
        padded = np.pad(inputs, ((0, lacking), (0, 0))).reshape(-1, STEPS, inputs.shape[1])
        parts.append(Examples(padded.astype(np.float16), steps.astype(np.int8).reshape(-1, STEPS)))
    return Examples.joined(parts)
