"""The rate, the pieces and the date that a column of times gives, whatever its unit."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from offline_replay.readers.stamps import UNIX_EPOCH, Sliceable, Unwrapped, unix_unit_s
from offline_replay.readers.timeline import timeline
from offline_replay.stored import Piece
from stream.errors import InputError, collected_notices

COUNTS = 0.0
"""The unit of a column that counts samples."""
_SLOWEST_HZ = 10.0


class Timing(NamedTuple):
    """What a column of times says."""

    rate_hz: float
    pieces: list[Piece]
    zero_time: datetime | None = None


def needs_rate(source: object) -> InputError:
    """Refuse samples whose rate cannot be known."""
    return InputError(f"{source} does not say its sampling rate. Give it with --rate HZ.")


def timing_of(
    stamps: Sliceable, unit_s: float | None, stated_hz: float | None, source: object
) -> Timing:
    """Read stored stamps. Without a `unit_s`, it is told from their size, or by the stated rate."""
    times = Unwrapped(stamps, are_counts=unit_s == COUNTS)
    unix_s = None if unit_s == COUNTS else unix_unit_s(float(times[:1][0]))
    if unit_s is None and unix_s and not _is_plausible(times, unix_s):
        unix_s = None  # A timer in microseconds passes through the same numbers.
    if known_s := unit_s or unix_s:
        times.unit = known_s
        return Timing(*timeline(times, stated_hz), UNIX_EPOCH if known_s == unix_s else None)
    if unit_s is None and _is_plausible(times, 1.0):
        return Timing(*timeline(times, stated_hz))
    per_unit, pieces = timeline(times)
    if not stated_hz and unit_s is None:
        raise InputError(
            f"The times in {source} go up in steps of {1 / per_unit:g}, in an unknown unit. "
            "Name it, as time (ms) or time_ms, or give --rate HZ."
        )
    if not stated_hz:
        raise needs_rate(source)
    for unit in (1e-3, 1e-6, 1e-9) if unit_s is None else ():
        if abs(per_unit / unit / stated_hz - 1) < 0.05:
            times.unit = unit
            return Timing(*timeline(times, stated_hz))
    return Timing(stated_hz, [replace(p, start_s=p.start_s * per_unit / stated_hz) for p in pieces])


def _is_plausible(times: Unwrapped, unit_s: float) -> bool:
    """Tell whether a unit gives a rate that a signal may have."""
    head = times[: 2**16] * unit_s
    if head.min() == head.max():
        return True
    with collected_notices():
        return timeline(head)[0] >= _SLOWEST_HZ
