"""Finding the signal, its rate and its names among the loose variables of an array file."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from offline_replay.readers.timeline import timeline
from offline_replay.stored import MOST_CHANNELS, Hints, Read, StoredFile, Track, unbroken
from stream.errors import InputError, listing, notice, unknown

Variables = Mapping[str, Any]
"""By dotted name: arrays of numbers, in memory or on disk, and lists of text."""

_RATE = re.compile(r"(fs|sf|sr|s?rate|s?freq|fsample|sampl(e|ing)_?(rate|freq(uency)?))(_?hz)?")
_INTERVAL = re.compile(r"interval|dt")
_TIME = re.compile(r"(t|ts|times?|time_?stamps?|time_?vec(tor)?)(_s|_sec)?")
_NAMES = re.compile(r"labels?|title|names|(ch|chan|channel)_?(names|labels)|channels")
_UNITS = re.compile(r"units?")
_FEWEST_SAMPLES = 16


def needs_rate(source: object) -> InputError:
    """Refuse samples whose rate cannot be known."""
    return InputError(f"{source} does not say its sampling rate. Give it with --rate HZ.")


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
    arrays = {n: value for n, value in arrays.items() if not _is(_TIME, n)}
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
        _add_array(file, variables, name, source, hints, alone=len(same) == 1)


def _add_array(
    file: StoredFile, variables: Variables, name: str, source: object, hints: Hints, *, alone: bool
) -> None:
    array = variables[name]
    length, width = max(array.shape), _width(array)
    if width > MOST_CHANNELS:
        raise ValueError(f"{name} has the shape {array.shape}, which is not samples by channels")

    def beside(pattern: re.Pattern[str]) -> list[Any]:
        """The variables of some name in the same struct, and then in those around it."""
        fitting = [n for n in variables if _is(pattern, n) and name.startswith(_parent(n))]
        return [variables[n] for n in sorted(fitting, key=lambda n: -len(_parent(n)))]

    def numbers(pattern: re.Pattern[str], size: int) -> list[Any]:
        return [
            v for v in beside(pattern) if not isinstance(v, list) and math.prod(v.shape) == size
        ]

    def texts(pattern: re.Pattern[str], sizes: tuple[int, ...]) -> list[str]:
        return next((v for v in beside(pattern) if isinstance(v, list) and len(v) in sizes), [])

    rates = [float(np.ravel(value)[0]) for value in numbers(_RATE, 1)]
    rates += [1 / float(np.ravel(value)[0]) for value in numbers(_INTERVAL, 1)]
    if rates:
        track = unbroken(rates[0], length, array_reader(array))
    elif times := numbers(_TIME, length):
        track = Track(*timeline(np.ravel(times[0])), array_reader(array))
    elif hints.rate_hz:
        track = unbroken(hints.rate_hz, length, array_reader(array))
    else:
        raise needs_rate(source)
    names = texts(_NAMES, (width,)) if alone or "." in name else []
    names = names or ([name] if width == 1 and name else [str(n + 1) for n in range(width)])
    units = texts(_UNITS, (1, width)) or [""]
    file.add(track, names, *scaled(hints, units * (width // len(units))))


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
