"""Making a recorded run's decisions again.

The samples decide most of them. The rest came from outside: when the loop was armed, whether a
sample was stale, and whether the device failed. Those are taken from the record.
"""

from collections import defaultdict, deque
from collections.abc import Iterable

from msgspec.structs import replace

from online.config import Settings
from online.events import Event, StatusEvent, TriggerEvent
from online.pipeline import Rig
from online.settings.calibration import Calibration
from online.triggers.policy import Policy, TriggerRequest
from online.triggers.stage import TriggerStage
from stream.info import Samples, StreamInfo


class _RecordedStage(TriggerStage):
    recorded: defaultdict[tuple[str, int], deque[TriggerEvent]]
    """By animal and sample."""

    def _decide(self, policy: Policy, request: TriggerRequest) -> TriggerEvent:
        earlier = self.recorded.get((policy.subject, request.sample))
        if not earlier:
            return super()._decide(policy, request)
        # A key can be pressed in the middle of a chunk, before its event is logged.
        then, armed = earlier.popleft(), policy.armed
        policy.armed = then.action != "disarmed"
        event = self._act(policy, request, stale=then.reason == "stale")
        policy.armed = armed
        if (event.action, then.action) == ("delivered", "failed"):
            event = replace(event, action="failed", reason=then.reason)
        return replace(event, target=then.target)


class Rerun(Rig):
    """A rig that follows a record, and opens no device."""

    STAGE = _RecordedStage
    follows_record = True
    triggers: _RecordedStage

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings,
        calibration: Calibration | None,
        recorded: Iterable[Event],
    ) -> None:
        super().__init__(info, settings.without_targets(), calibration)
        self._switches: deque[tuple[int, str, bool]] = deque()
        self.triggers.recorded = defaultdict(deque)
        for event in recorded:
            sample = round(event.decided_s * info.rate_hz)
            if event.subject not in self.subjects:
                continue
            if isinstance(event, TriggerEvent):
                self.triggers.recorded[event.subject, sample].append(event)
            elif isinstance(event, StatusEvent) and event.state in ("armed", "disarmed"):
                self._switches.append((sample, event.subject, event.state == "armed"))

    def skip_to(self, sample: int) -> list[Event]:
        """Arm or disarm as was done before the gap, and go on after it."""
        return self._switch() + super().skip_to(sample)

    def follow_on(self, array: Samples) -> list[Event]:
        """Cut the samples where the loop was armed or disarmed."""
        events: list[Event] = []
        while len(array):
            events += self._switch()
            count = self._switches[0][0] - self.next_sample if self._switches else len(array)
            events += super().follow_on(array[:count])
            array = array[count:]
        return events

    def _switch(self) -> list[Event]:
        while self._switches and self._switches[0][0] <= self.next_sample:
            _, subject, armed = self._switches.popleft()
            self.triggers.set_armed(subject, armed=armed)
        return self.news()
