"""The phase at which triggers landed, measured afterwards from the spikes on both sides."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from offline_replay.recording import Recording
from online.events import TriggerEvent
from online.triggers.phase import LOOK_BACK_S, find_spikes, polarity_of

_AFTER_S = 0.6
_UNSTEADY = 0.35
"""A cycle that differs from the one before by more than this share has lost or gained a spike."""
_ARTEFACT = 2.0
"""What exceeds the signal before a trigger by this factor is taken for the stimulus itself."""


@dataclass
class PhaseGroup:
    """One animal's stimuli, or its shams, at one phase."""

    subject: str
    action: str
    phase_deg: float
    count: int = 0
    errors_deg: list[float] = field(default_factory=list)
    """Achieved less aimed at, from -180 to 180, of those that can be measured."""

    @property
    def measured(self) -> int:
        """How many can be measured."""
        return len(self.errors_deg)

    @property
    def median_error_deg(self) -> float | None:
        """The median of the errors' sizes."""
        return float(np.median(np.abs(self.errors_deg))) if self.errors_deg else None

    @property
    def mean_deg(self) -> float | None:
        """The circular mean of the phases achieved."""
        if not self.errors_deg:
            return None
        error_deg = np.angle(np.exp(1j * np.radians(self.errors_deg)).mean(), deg=True)
        return float(self.phase_deg + error_deg) % 360


def phase_groups(triggers: Iterable[TriggerEvent], recording: Recording) -> list[PhaseGroup]:
    """Measure each stimulus and sham that aimed at a phase."""
    found = defaultdict(list)
    for each in triggers:
        if each.action in ("delivered", "sham") and each.due_s and each.phase_deg is not None:
            found[each.subject, each.action, each.phase_deg].append(each)
    groups = []
    for key, own in sorted(found.items()):
        phases = (achieved_deg(trigger, recording) for trigger in own)
        errors = [(phase - key[2] + 180) % 360 - 180 for phase in phases if phase is not None]
        groups.append(PhaseGroup(*key, len(own), errors))
    return groups


def achieved_deg(trigger: TriggerEvent, recording: Recording) -> float | None:
    """Return the phase of a trigger's due time, unless the spikes around it are not clear."""
    info = recording.info
    if trigger.due_s is None or trigger.channel not in info.channels:
        return None
    from_s = max(0, round((trigger.due_s - LOOK_BACK_S) * info.rate_hz)) / info.rate_hz
    column, due_s = info.channels.index(trigger.channel), trigger.due_s - from_s
    values = recording.read(from_s, trigger.due_s + _AFTER_S, [column])[:, 0].astype(float)
    before = values[: int((due_s - 0.005) * info.rate_hz)]
    if not np.isfinite(values).all() or np.ptp(values) > _ARTEFACT * np.ptp(before):
        return None
    spikes_s = find_spikes(values, info.rate_hz, polarity_of(before, info.rate_hz))
    following = int(np.searchsorted(spikes_s, due_s))
    if not 2 <= following < len(spikes_s):
        return None
    earlier_s, last_s, next_s = spikes_s[following - 2 : following + 1]
    if abs((next_s - last_s) / (last_s - earlier_s) - 1) > _UNSTEADY:
        return None
    return float(360 * (due_s - last_s) / (next_s - last_s))
