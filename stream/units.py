"""Conversion of voltage units to microvolts."""

import unicodedata
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from stream.errors import listing, notice, unknown

MICROVOLTS = "uV"

_SPELLINGS = {
    1e-3: ("nv", "nanovolt", "-9"),
    1.0: ("uv", "μv", "microv", "microvolt", "uvolt", "μvolt", "-6"),
    1e3: ("mv", "millivolt", "mvolt", "-3"),
    1e6: ("v", "volt", "0"),
}  # The numbers are powers of ten, as mne-lsl writes units.
_FACTORS = {name: factor for factor, names in _SPELLINGS.items() for name in names}


def microvolts_per(unit: str) -> float | None:
    """Return the microvolts in one `unit`, or None if it is not a voltage."""
    name = unicodedata.normalize("NFKC", unit).lower().strip(" []()").replace(" ", "")
    return _FACTORS.get(name.replace("volts", "volt"))


def conversion(
    channels: Sequence[str], units: Sequence[str], assumed: str | None = None
) -> tuple[NDArray[np.float64], tuple[str, ...]]:
    """Return each channel's factor to microvolts, and its unit after that.

    A channel without a voltage unit is taken to be in `assumed`, or else passes unchanged.
    """
    if assumed is not None and microvolts_per(assumed) is None:
        raise unknown("unit", assumed, ["uV", "mV", "V", "nV"])
    factors = [microvolts_per(unit) or microvolts_per(assumed or "") for unit in units]
    unchanged = [name for name, factor in zip(channels, factors, strict=True) if factor is None]
    if unchanged:
        notice(
            f"No voltage unit for {listing(unchanged)}: samples pass unchanged. "
            "Only rules in microvolts need --unit."
        )
    return (
        np.array([factor or 1.0 for factor in factors]),
        tuple(MICROVOLTS if f else unit for f, unit in zip(factors, units, strict=True)),
    )
