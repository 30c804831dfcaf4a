"""Telling when an animal is armed and yet nothing could fire, and why."""

from collections.abc import Iterable

from online.events import StatusEvent
from online.triggers.clock import SampleAgeTracker
from online.triggers.policy import Policy

_CAUSES = {
    "behind": (
        2,
        "the stream is {ages.behind_s:.1f} s behind this machine's clock, so its samples are "
        "stale. If the sender only paused, disarm and arm again",
    ),
    "old_timestamps": (
        2,
        "its timestamps say that samples are {ages.stamp_age_s:.1f} s old, so they are stale. If "
        "the sender's clock is wrong, correct it, or set trust_timestamps = false",
    ),
    "device": (1, "{of_device}"),
    "cap_per_run": (1, "max_per_run is reached"),
    "cap_per_minute": (3, "max_per_minute is reached"),
    "bad_channel": (3, "its channels, or its veto channel, have no usable signal"),
    "warm_up": (15, "there is no baseline yet"),
    "veto": (10, "its veto channel is active"),
    "hum": (3, "its channels are swamped by hum"),
}
"""For each: the seconds that it must last before it is told, and its words."""


class Readiness:
    """Follows one animal, once a second."""

    def __init__(self, policy: Policy, ages: SampleAgeTracker) -> None:
        self._policy, self._ages, self._lasted_s = policy, ages, 0
        self._reason: str | None = None
        self._told: str | None = None

    def review(
        self, of_device: str | None, others: Iterable[str | None], now_s: float
    ) -> StatusEvent | None:
        """Take what forbids every trigger now; return the event that tells of a lasting change."""
        subject, ages = self._policy.subject, self._ages
        if not self._policy.armed:
            self._reason = self._told = None
            return None
        reasons = (self._staleness(), "device" if of_device else None, *others)
        reason = next(filter(None, reasons), None)
        self._lasted_s = self._lasted_s + 1 if reason == self._reason else 1
        self._reason = reason
        if reason == self._told or self._lasted_s < (_CAUSES[reason][0] if reason else 1):
            return None
        self._told = reason
        if reason is None:
            state, message = "ready", f"Triggers of {subject} are no longer withheld."
        else:
            words = _CAUSES[reason][1].format(ages=ages, of_device=of_device)
            state, message = "withheld", f"{subject} is armed, but no trigger can fire: {words}."
        details = {"reason": reason} if reason else None
        return StatusEvent(
            subject=subject, state=state, message=message, details=details, decided_s=now_s
        )

    def _staleness(self) -> str | None:
        ages, settings = self._ages, self._policy.settings
        if ages.is_live and ages.behind_s > settings.max_age_s:
            return "behind"
        is_old = (
            ages.is_live and settings.trust_timestamps and ages.stamp_age_s > settings.max_age_s
        )
        return "old_timestamps" if is_old else None
