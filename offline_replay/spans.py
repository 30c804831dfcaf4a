"""A labelled span of a recording."""

from dataclasses import dataclass

NO_SAMPLES = "BAD_ACQ_SKIP"
"""Marks a stretch that holds filler in place of samples. The name is MNE's."""
IGNORE = "ignore"
TARGETS = frozenset(
    {"swd", "swds", "slow_swd", "seizure", "seizures", "sz", "discharge", "absence", "ictal"}
)
"""The labels that count as something to find, unless told otherwise."""


@dataclass(frozen=True, order=True)
class Label:
    """A span in seconds of signal, and what it holds."""

    start_s: float
    end_s: float
    label: str = "swd"
    channel: str = ""
    """The one channel that it is of, if not of all."""
    subject: str = ""
    """The one animal that it is of, if not of all."""
