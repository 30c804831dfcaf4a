"""All the steps, for each stimulus and channel of one recording."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from offline_replay.evoked import steps
from offline_replay.evoked.settings import EvokedSettings
from offline_replay.evoked.steps import Burst, Intervals, Span
from offline_replay.evoked.stimuli import Stimulus, find_stimuli, marked_stimuli, own_stimuli
from offline_replay.methods.signals import Signals
from offline_replay.recording import open_recording
from offline_replay.spans import Label
from online.dsp.jit import Floats
from stream.channels import find_channels, searched_channels
from stream.errors import InputError, notice, tell_unused
from stream.info import Samples, check_limits
from stream.text import StrPath

_AFTERDISCHARGES = ("afterdischarge", "ad")


@dataclass(frozen=True)
class Response:
    """What one channel does around one stimulus.

    All times are in seconds from the start of the recording.

    Attributes
    ----------
    file
        The name of the recording, without its folder.
    channel
        The name of the channel.
    stimulus
        The stimulus train.
    intervals
        The signal before the train (`pre`) and after the return to baseline (`post`).
    afterdischarge
        Its start and end, or None if there is none.
    spikes_s
        The time of each spike in the post interval.
    bursts
        The bursts of spikes in the post interval, each with `start_s`, `end_s` and `count`.
    bands
        The post interval filtered to each band, by the band's name.
    spectra
        The `spectrum` of "pre", of "post" and, if there is one, of "afterdischarge".
    row
        The measures of this response: its row of the summary table.
    """

    file: str
    channel: str
    stimulus: Stimulus
    intervals: Intervals
    afterdischarge: Span | None
    spikes_s: list[float]
    bursts: list[Burst]
    bands: dict[str, Samples]
    spectra: dict[str, tuple[Floats, Floats]]
    row: dict[str, Any]


def analyse_responses(
    path: StrPath,
    settings: EvokedSettings | None = None,
    labels: Sequence[Label] = (),
    **reading: Any,
) -> Iterator[Response]:
    """Yield a response for each stimulus and channel of a file.

    Parameters
    ----------
    path
        The recording.
    settings
        How to find the stimuli and measure the responses; by default, `EvokedSettings()`.
    labels
        Labels named `stimulus` or `afterdischarge` replace the ones that would be found.
        By default there are none.
    **reading
        Keyword arguments of `open_recording`.
    """
    settings = settings or EvokedSettings()
    with open_recording(path, settings.channels, **reading) as recording:
        info = recording.info
        check_limits(info)
        signals = Signals.of(recording)
    try:
        columns = searched_channels(info, None)
        marker, shared = _shared_stimuli(path, settings, reading)
        columns = [c for c in columns if info.channels[c] != marker]
        stimuli = _stimuli(signals, columns, settings, labels, shared)
        if not any(stimuli):
            raise InputError(
                f"No stimulus was found in {path}. Check --pulse-hz, name a --marker channel, "
                "or give the times as labels named stimulus."
            )
        _tell_of_unused(labels, signals, dict(zip(columns, stimuli, strict=True)), settings, path)
        for column, own in zip(columns, stimuli, strict=True):
            if not own:
                notice(f"No stimulus was found on {info.channels[column]} of {path}.")
            yield from _responses(Path(path).name, signals, column, own, settings, labels)
    finally:
        signals.close()


def _tell_of_unused(
    labels: Sequence[Label],
    signals: Signals,
    stimuli: dict[int, list[Stimulus]],
    settings: EvokedSettings,
    path: StrPath,
) -> None:
    searched, used = set[Label](), set[Label]()
    for column, own in stimuli.items():
        given = _labelled(labels, _AFTERDISCHARGES, signals, column)
        used.update(_labelled(labels, ["stimulus"], signals, column))
        searched.update(given)
        for index in range(len(own)):
            used.update(_following(given, own, index, settings)[:1])
    reasons = Counter(
        "not the first afterdischarge within --post of a stimulus"
        if label in searched
        else f"of {label.channel}, which is not analysed"
        if label.label in ("stimulus", *_AFTERDISCHARGES)
        else f"named {label.label}, and not stimulus or afterdischarge"
        for label in labels
        if label not in used
    )
    tell_unused(reasons, f"labels of {Path(path).name}")


def _end_of_response(stimuli: Sequence[Stimulus], index: int, settings: EvokedSettings) -> float:
    later_s = (stimulus.start_s - 0.05 for stimulus in stimuli[index + 1 :])
    return min([stimuli[index].end_s + settings.post_s + 11, *later_s])


def _following(
    labels: Sequence[Label], stimuli: Sequence[Stimulus], index: int, settings: EvokedSettings
) -> list[Label]:
    end_s = _end_of_response(stimuli, index, settings)
    return [label for label in labels if stimuli[index].start_s <= label.start_s < end_s]


def _shifted(stimuli: Sequence[Stimulus], by_s: float) -> list[Stimulus]:
    return [dataclasses.replace(s, start_s=s.start_s + by_s, end_s=s.end_s + by_s) for s in stimuli]


def _shared_stimuli(
    path: StrPath, settings: EvokedSettings, reading: dict[str, Any]
) -> tuple[str | None, list[Stimulus] | None]:
    """Return the marker's name, and the stimuli of it or the reference, at its own rate."""
    name = settings.reference if settings.marker is None else settings.marker
    if name is None:
        return None, None
    with open_recording(path, [name], **reading) as recording:
        signals, rate_hz = Signals.of(recording), recording.info.rate_hz
    stimuli = []
    for stretch in signals.read(0):
        if settings.marker is None:
            found = find_stimuli(stretch.values, rate_hz, settings.pulse_hz)
        else:
            found = marked_stimuli(stretch.values, rate_hz, settings.train_s)
        stimuli += _shifted(found, stretch.first_sample / rate_hz)
    signals.close()
    return None if settings.marker is None else recording.info.channels[0], stimuli


def _labelled(
    labels: Sequence[Label], names: Sequence[str], signals: Signals, column: int
) -> list[Label]:
    return [
        label
        for label in labels
        if label.label in names
        and (not label.channel or find_channels([label.channel], signals.info.channels) == [column])
    ]


def _stimuli(
    signals: Signals,
    columns: list[int],
    settings: EvokedSettings,
    labels: Sequence[Label],
    shared: list[Stimulus] | None,
) -> list[list[Stimulus]]:
    if any(label.label == "stimulus" for label in labels):
        return [
            [
                Stimulus(
                    s.start_s, s.end_s if s.end_s > s.start_s else s.start_s + settings.train_s
                )
                for s in _labelled(labels, ["stimulus"], signals, column)
            ]
            for column in columns
        ]
    if shared is not None:
        offsets_s = settings.offsets_s or (0.0,) * len(columns)
        if len(offsets_s) != len(columns):
            raise InputError(
                f"There are {len(offsets_s)} delays for {len(columns)} channels. Give one each."
            )
        return [_shifted(shared, offset_s) for offset_s in offsets_s]
    rate_hz = signals.info.rate_hz
    found = [
        [
            stimulus
            for stretch in signals.read(column)
            for stimulus in _shifted(
                find_stimuli(stretch.values, rate_hz, settings.pulse_hz),
                stretch.first_sample / rate_hz,
            )
        ]
        for column in columns
    ]
    return own_stimuli(found)


def _responses(
    file: str,
    signals: Signals,
    column: int,
    stimuli: list[Stimulus],
    settings: EvokedSettings,
    labels: Sequence[Label],
) -> Iterator[Response]:
    """The intervals stop short at a gap, and at the neighbouring stimuli."""
    rate_hz, channel = signals.info.rate_hz, signals.info.channels[column]
    given = _labelled(labels, _AFTERDISCHARGES, signals, column)
    for index, stimulus in enumerate(stimuli):
        low_s = max(
            stimulus.start_s - settings.pre_s - 1, stimuli[index - 1].end_s + 1 if index else 0.0
        )
        high_s = _end_of_response(stimuli, index, settings)
        around = [
            s
            for s in signals.read(column, (low_s, high_s))
            if s.first_sample <= stimulus.start_s * rate_hz
        ]
        origin_s = around[-1].first_sample / rate_hz if around else 0.0
        try:
            values = around[-1].values if around else np.empty(0)
            (local,) = _shifted([stimulus], -origin_s)
            intervals = steps.cut_intervals(values, rate_hz, local, settings.pre_s, settings.post_s)
        except InputError:
            message = (
                f"The stimulus at {stimulus.start_s:.1f} s on {channel} of {file} has a baseline "
                "that is flat or too short, or too little signal after it. It needs 5 s of each."
            )
            raise InputError(message) from None
        intervals = dataclasses.replace(intervals, post_start_s=intervals.post_start_s + origin_s)
        own = _following(given, stimuli, index, settings)
        afterdischarge = (
            (own[0].start_s, own[0].end_s)
            if own
            else steps.find_afterdischarge(intervals, settings)
        )
        response = _measured(file, channel, stimulus, intervals, afterdischarge, settings)
        response.row["afterdischarge_source"] = "labels" if own else "automatic"
        yield response


def _measured(
    file: str,
    channel: str,
    stimulus: Stimulus,
    intervals: Intervals,
    afterdischarge: Span | None,
    settings: EvokedSettings,
) -> Response:
    rate_hz, zero_s = intervals.rate_hz, intervals.post_start_s
    pre_s, post_s = len(intervals.pre) / rate_hz, len(intervals.post) / rate_hz
    spikes_s, bursts = steps.find_spikes(intervals.post, rate_hz, intervals.pre, settings.spikes)
    spikes_s = [zero_s + at_s for at_s in spikes_s]
    bursts = [Burst(zero_s + b.start_s, zero_s + b.end_s, b.count) for b in bursts]
    start_s, end_s = afterdischarge or (0.0, 0.0)
    parts = {
        "pre": intervals.pre,
        "post": intervals.post,
        "afterdischarge": intervals.during((start_s, end_s)),
    }
    spectra = {name: steps.spectrum(part, rate_hz) for name, part in parts.items() if len(part) > 1}
    row: dict[str, Any] = {
        "file": file,
        "channel": channel,
        "stimulus_start_s": stimulus.start_s,
        "stimulus_end_s": stimulus.end_s,
        "pre_s": pre_s,
        "post_start_s": zero_s,
        "post_s": post_s,
        "afterdischarge_start_s": afterdischarge and start_s,
        "afterdischarge_end_s": afterdischarge and end_s,
        "afterdischarge_duration_s": end_s - start_s,
        "afterdischarge_cut_short": end_s >= zero_s + post_s - settings.afterdischarge_gap_s,
        "afterdischarge_spikes": sum(start_s <= at_s < end_s for at_s in spikes_s),
        "pre_spikes_per_s": len(
            steps.find_spikes(intervals.pre, rate_hz, intervals.pre, settings.spikes)[0]
        )
        / pre_s,
        "post_spikes_per_s": len(spikes_s) / post_s,
        "bursts_per_min": 60 * len(bursts) / post_s,
        "burst_duration_s": float(np.mean([b.end_s - b.start_s for b in bursts]))
        if bursts
        else None,
        "spikes_per_burst": float(np.mean([b.count for b in bursts])) if bursts else None,
    }
    bands = steps.band_waveforms(intervals.post, rate_hz, settings.bands_hz)
    for name in bands:
        means = {
            part: steps.band_mean(found, settings.bands_hz[name]) for part, found in spectra.items()
        }
        row[f"{name}_ratio"] = (
            means["afterdischarge"] / means["pre"] if "afterdischarge" in means else None
        )
    if steps.usable_bands({"hfo": settings.hfo.band_hz}, rate_hz):
        _, hfos = steps.find_spikes(intervals.post, rate_hz, intervals.pre, settings.hfo)
        row["hfo_count"] = len(hfos)
        row["hfo_duration_s"] = (
            float(np.mean([h.end_s - h.start_s for h in hfos])) if hfos else None
        )
        row["hfo_crossings"] = float(np.mean([h.count for h in hfos])) if hfos else None
    return Response(
        file, channel, stimulus, intervals, afterdischarge, spikes_s, bursts, bands, spectra, row
    )
