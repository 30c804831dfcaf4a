"""Detecting in one call, as in a notebook."""

import os
from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from offline_replay.analysis import with_review
from offline_replay.episodes import gather
from offline_replay.readers.array import HeldArray
from offline_replay.recording import Recording, open_recording
from offline_replay.results.result import Opener, Results
from offline_replay.run_config import RunConfig
from online.config import Settings
from online.events import Event
from online.pipeline import Pipeline
from stream.channels import ChannelChoice
from stream.errors import InputError, collected_notices
from stream.text import StrPath


def detect(
    source: Any,
    rate_hz: float | None = None,
    ch_names: Sequence[str] | None = None,
    *,
    sf: float | None = None,
    channels: ChannelChoice | None = None,
    unit: str | None = None,
    settings: Settings | None = None,
    preset: str | None = None,
    min_duration_s: float | None = None,
    merge_gap_s: float | None = None,
    review: bool | StrPath = True,
    **changes: Any,
) -> Results:
    """Find the episodes in some samples, a file, an open recording or an MNE `Raw`.

    Parameters
    ----------
    source
        An array of one channel, or of several with time along the longer axis; a pandas DataFrame
        with a column for each channel; a path; a `Recording`; or an MNE `Raw`.
    rate_hz
        The sampling rate in Hz. An array needs it.
    ch_names
        The names of an array's channels. By default, their numbers from 1.
    sf
        Another name for `rate_hz`.
    channels
        The channels to search, by name or by number from 1. By default, all that may be EEG.
    unit
        The unit, such as "uV", of samples that do not give one. It is needed only for amplitudes.
    settings
        The detection settings. By default, those of the preset.
    preset
        Such as "certain". By default, "balanced".
    min_duration_s, merge_gap_s
        As for `Settings.with_criteria`.
    review
        As for `Results.of`. A review is looked for only beside a file.
    **changes
        Further settings, such as `per_channel=True` or `subject="rat7"`.

    Examples
    --------
    >>> result = detect(samples, rate_hz=1000)
    >>> episodes = result.to_dataframe()
    """
    if (settings and preset) or (sf and rate_hz):
        raise InputError("Give either settings or a preset, and either rate_hz or sf.")
    rate_hz = sf if rate_hz is None else rate_hz
    changes |= {} if channels is None else {"channels": _as_tuple(channels)}
    own = (
        settings.changed(**changes)
        if settings
        else Settings.from_preset(preset or "balanced", **changes)
    )
    criteria = {"min_duration_s": min_duration_s, "merge_gap_s": merge_gap_s}
    own = own.with_criteria(**criteria).without_targets()
    is_path, is_raw = isinstance(source, str | os.PathLike), hasattr(source, "n_times")
    is_open = isinstance(source, Recording)
    if (ch_names is not None and (is_path or is_raw or is_open)) or (is_open and (rate_hz or unit)):
        raise InputError("This source describes itself. To search some channels, give channels.")
    if is_path:
        reading = {k: v for k, v in {"rate_hz": rate_hz, "unit": unit}.items() if v is not None}
        given = {name: value for name, value in criteria.items() if value is not None}
        config = RunConfig(
            own, reading, changes=None if settings or preset else changes, criteria=given
        )
        return Results.of(source, config, review=review)
    if is_open:
        recording = source
    elif is_raw:
        recording = open_recording(source, own.channels, rate_hz=rate_hz, unit=unit)
        own = own.changed(channels=None)
    else:
        with nullcontext() if unit else collected_notices():  # An array is expected to have none.
            recording = Recording(HeldArray(source, rate_hz, ch_names), None, None, unit)
    events: list[Event] = []
    with Pipeline(recording, own, sinks=[events.append]) as pipeline:
        pipeline.run()
    if pipeline.stop.is_set():
        raise KeyboardInterrupt
    if review is True and not recording.reopen:
        review = False
    opener: Opener = recording.reopen or partial(nullcontext, recording)
    return Results(events, *with_review(gather(events), recording.name, review), opener)


def _as_tuple(channels: ChannelChoice) -> tuple[str | int, ...]:
    return (channels,) if isinstance(channels, str | int) else tuple(channels)
