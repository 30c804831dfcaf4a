"""The times of day at which each animal may be stimulated."""

import time
from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta

from online.events import StatusEvent
from online.settings.hours import holds, read_hours
from online.triggers.policy import Policy
from stream.errors import InputError
from stream.lab_time import in_lab_zone


class Schedule:
    """Goes by this machine's clock, unless it follows a recording."""

    def __init__(self, policies: Mapping[str, Policy]) -> None:
        given = {name: each.settings.schedule for name, each in policies.items()}
        self._texts = {name: text for name, text in given.items() if text}
        self.hours = {name: read_hours(text) for name, text in self._texts.items()}
        self._start_time: datetime | None = None
        self._told: dict[str, bool] = {}

    def follow_recording(self, start_time: datetime | None) -> None:
        """Go by the clock of a stored file."""
        if self.hours and start_time is None:
            raise InputError(
                "This recording does not say when it starts, so no schedule applies. Leave it out."
            )
        self._start_time = start_time and in_lab_zone(start_time)

    def allows(self, subject: str, time_s: float) -> bool:
        """Tell whether an animal may be stimulated now, at some signal time."""
        return subject not in self.hours or holds(self.hours[subject], self._clock(time_s))

    def _clock(self, time_s: float) -> datetime:
        start = self._start_time
        return start + timedelta(seconds=time_s) if start else datetime.fromtimestamp(time.time())

    def changes(self, time_s: float) -> Iterator[StatusEvent]:
        """Yield an event for each animal whose hours have begun or ended since the last call."""
        now = self._clock(time_s)
        are_on = {hours: holds(hours, now) for hours in set(self.hours.values())}
        for subject, hours in self.hours.items():
            if (is_on := are_on[hours]) != self._told.get(subject):
                self._told[subject] = is_on
                where = "within" if is_on else "outside"
                yield StatusEvent(
                    subject=subject,
                    state="on_schedule" if is_on else "off_schedule",
                    message=f"{subject} is {where} its hours of {self._texts[subject]}.",
                    decided_s=time_s,
                )
