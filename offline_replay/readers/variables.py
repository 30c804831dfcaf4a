"""Finding the signal, its rate and its names among the loose variables of an array file."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.parsing.clocks import SECONDS_IN
from offline_replay.readers.timing import needs_rate, timing_of
from offline_replay.stored import MOST_CHANNELS, Hints, Read, StoredFile, Track, unbroken
from stream.errors import InputError, collected_notices, listing, notice, unknown

Variables = Mapping[str, Any]
"""By dotted name: arrays of numbers, in memory or on disk, and lists of text."""

_RATE = re.compile(r"(fs|sf|sr|s?rate|s?freq|fsample|samp(l|le|ling)?_?(rate|freq(uency)?))(_?hz)?")
_INTERVAL = re.compile(r"(sampl(e|ing)_?)?(interval|period)|dt")
_MICROSECONDS = re.compile(r"si")
"""The sampling interval as abfload and its kin name it. A tiny one is in seconds."""
_SCALE, _OFFSET, _START = map(re.compile, ("scale(_?factor)?", "offset", "start"))
_TIME = re.compile(r"(t|ts|times?|time_?stamps?|time_?vec(tor)?)(_s|_sec|_ms|_us|_ns)?")
_NAMES = re.compile(r"labels?|title|names|(ch|chan|channel)_?(names|labels)|channels")
_UNITS = re.compile(r"units?")
_FEWEST_SAMPLES = 16


def scaled(hints: Hints, units: Sequence[str]) -> tuple[Sequence[str], list[float] | None]:
    """Return the units and gains of bare numbers."""
    if hints.scale is None:
        return units, None
    return ["uV"] * len(units), [hints.scale] * len(units)


def add_variables(file: StoredFile, variables: Variables, source: object, hints: Hints) -> None:
    """Add the named array, or else the largest and those as long as it, as channels."""
    arrays = {name: value for name, value in variables.items() if _is_signal(value)}
    if hints.variable is not None:
        matches = [n for n in arrays if f".{hints.variable}." in f".{n}." and not _is(_TIME, n)]
        if not matches:
            raise unknown("variable", hints.variable, list(arrays))
        arrays = {name: arrays[name] for name in matches}
    arrays = {n: value for n, value in arrays.items() if not _is(_TIME, n) and not _is(_RATE, n)}
    if not arrays:
        raise ValueError("it holds no array of samples")
    largest = max(arrays, key=lambda name: math.prod(arrays[name].shape))
    same = [name for name in arrays if max(arrays[name].shape) == max(arrays[largest].shape)]
    if len(same) > 1 and _width(arrays[largest]) > 1:
        if sum(_width(arrays[name]) > 1 for name in same) > 1:
            raise InputError(f"{source} holds {listing(same)}. Choose one with --variable.")
        same = [largest]
    if _width(arrays[largest]) == 1:
        # Spike2 and others export a struct for each channel, with a rate of its own.
        same = [n for n in arrays if n in same or ("." in n and _leaf(n) == _leaf(largest))]
    if others := [name for name in arrays if name not in same]:
        notice(f"Reading {listing(same)}, and not {listing(others)}. See --variable.")
    for name in same:
        _add_array(file, variables, name, source, hints, same)
    # Spike2 exports its events and markers as waveforms too, but gives those no unit.
    if any(channel.unit for channel in file.channels):
        file.channels = [replace(channel, spare=not channel.unit) for channel in file.channels]


def _add_array(
    file: StoredFile, variables: Variables, name: str, source: object, hints: Hints, same: list[str]
) -> None:
    array = variables[name]
    width = _width(array)
    if width > MOST_CHANNELS:
        raise ValueError(
            f"{name} has the shape {array.shape}: over the limit of {MOST_CHANNELS:,} channels"
        )

    near = _Near(variables, name)
    track = _track(file, near, array, source, hints, same.index(name))
    names = near.texts(_NAMES, (width,)) if len(same) == 1 or "." in name else []
    is_distinct = [_leaf(each) for each in same].count(_leaf(name)) == 1 < len(same)
    own = [_leaf(name) if is_distinct else name] if width == 1 and name else []
    stated = near.texts(_UNITS, (1, width)) or [""]
    units, gains = scaled(hints, stated * (width // len(stated)))
    offsets = None
    if gains is None and array.dtype.kind in "iu" and (gains := near.each(_SCALE, width)):
        offsets = near.each(_OFFSET, width)
    file.add(track, names or own or [str(n + 1) for n in range(width)], units, gains, offsets)
    if width == 1:
        file.channels[-1] = replace(file.channels[-1], aliases=(name,))


class _Near:
    """The variables in the same struct as an array, and then those in the structs around it."""

    def __init__(self, variables: Variables, name: str) -> None:
        names = [each for each in variables if name.startswith(_parent(each))]
        self._values = {n: variables[n] for n in sorted(names, key=lambda n: -len(_parent(n)))}

    def numbers(self, pattern: re.Pattern[str]) -> dict[str, Any]:
        found = self._values.items()
        return {n: v for n, v in found if _is(pattern, n) and not isinstance(v, list)}

    def texts(self, pattern: re.Pattern[str], sizes: tuple[int, ...]) -> list[str]:
        found = (value for name, value in self._values.items() if _is(pattern, name))
        return next((v for v in found if isinstance(v, list) and len(v) in sizes), [])

    def each(self, pattern: re.Pattern[str], width: int) -> list[float] | None:
        """Return a number for each channel, from one for each or one for all."""
        for value in self.numbers(pattern).values():
            if math.prod(value.shape) in (1, width):
                return [float(each) for each in np.broadcast_to(np.ravel(value), width)]
        return None

    def rate_hz(self, place: int) -> float | None:
        """Return the stated rate. Of several that differ, the one at this array's place."""
        for name, value in self.numbers(_RATE).items():
            if 0 < math.prod(value.shape) <= MOST_CHANNELS:
                if np.ptp(rates_hz := np.ravel(value)) == 0:
                    return float(rates_hz[0])
                notice(f"{name} has several rates. They are taken for the arrays in turn.")
                return float(rates_hz[min(place, len(rates_hz) - 1)])
        if interval := self.each(_INTERVAL, 1):
            return float(f"{1 / interval[0]:.12g}")
        if (interval := self.each(_MICROSECONDS, 1)) and not 0.02 <= interval[0] < 10:
            return float(f"{(1e6 if interval[0] >= 10 else 1) / interval[0]:.12g}")
        return None


def _track(
    file: StoredFile, near: _Near, array: Any, source: object, hints: Hints, place: int
) -> Track:
    length, stated_hz = max(array.shape), near.rate_hz(place)
    for name, times in near.numbers(_TIME).items():
        if math.prod(times.shape) == length:
            unit = SECONDS_IN.get(_leaf(name).lower().rpartition("_")[2])
            stamps = times if len(times.shape) == 1 else np.ravel(times)
            if stated_hz and not np.isfinite(stamps[: 2**16]).all():
                break
            with collected_notices() as told:
                timing = timing_of(stamps, unit, stated_hz or hints.rate_hz, source)
            file.start_time = timing.zero_time
            if stated_hz and not math.isclose(timing.rate_hz, stated_hz, rel_tol=0.01):
                notice(
                    f"The rate is given as {stated_hz:g} Hz, but {name} says {timing.rate_hz:.5g} "
                    f"Hz. {stated_hz:g} Hz is used, unless you give --rate."
                )
                break
            for text in told:
                notice(text)
            return Track(stated_hz or timing.rate_hz, timing.pieces, array_reader(array))
    if not (rate_hz := stated_hz or hints.rate_hz):
        raise needs_rate(source)
    start_s = near.each(_START, 1) if near.numbers(_INTERVAL) else None
    return unbroken(rate_hz, length, array_reader(array), start_s[0] if start_s else 0.0)


def array_reader(array: Any) -> Read:
    """Read a vector, or a matrix whose longer side is time."""

    def read(columns: Sequence[int], start: int, stop: int) -> NDArray[Any]:
        if len(array.shape) == 1:
            return np.asarray(array[start:stop])[:, None]
        by_rows = array.shape[0] >= array.shape[1]
        return np.asarray(array[start:stop] if by_rows else array[:, start:stop].T)[:, columns]

    return read


def _is_signal(value: Any) -> bool:
    return (
        not isinstance(value, list)
        and value.dtype.kind in "fiu"
        and len(value.shape) in (1, 2)
        and max(value.shape) >= _FEWEST_SAMPLES
        and min(value.shape) > 0
    )


def _width(array: Any) -> int:
    return int(math.prod(array.shape) // max(array.shape))


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _parent(name: str) -> str:
    return name.removesuffix(_leaf(name))


def _is(pattern: re.Pattern[str], name: str) -> bool:
    return bool(pattern.fullmatch(_leaf(name).lower()))
