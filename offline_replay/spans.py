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
    """A span of a recording, and what happens in it.

    Parameters
    ----------
    start_s, end_s
        When the span starts and ends, in seconds from the first sample.
    label
        What happens; "swd" by default.
    channel
        The one channel that it applies to. By default it applies to all.
    subject
        The one animal that it applies to. By default it applies to all.
    """

    start_s: float
    end_s: float
    label: str = "swd"
    channel: str = ""
    subject: str = ""
