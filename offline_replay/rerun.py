"""Making a recorded run's decisions again.

The samples decide most of them. The rest came from outside: when the loop was armed, what the
wall clock said, and whether the device failed. Those are taken from the record.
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
    aimed: defaultdict[tuple[str, int | None], deque[TriggerEvent]]
    """Those with a phase, by animal and episode."""
    ignored: dict[tuple[str, float], StatusEvent]
    """By animal, and the time of the trigger."""

    def _begin_aiming(self, policy: Policy, request: TriggerRequest) -> None:
        """Take the moment from the record: live, it depends on when the chunks came."""
        earlier = self.aimed[policy.subject, request.episode.id if request.episode else None]
        sample = round(earlier[0].decided_s * self._rate_hz) if earlier else -1
        if not request.sample <= sample <= request.give_up_at + self._rate_hz:
            return super()._begin_aiming(policy, request)
        then = earlier.popleft()
        if request.condition is None or then.phase_deg not in (None, request.condition.phase_deg):
            return super()._begin_aiming(policy, request)
        request.sample, request.due_s = sample, then.due_s
        request.refusal = None if then.due_s else then.reason or "no_rhythm"
        if then.reason in ("gap", "end_of_stream"):  # That comes by itself.
            request.sample, request.refusal = sample + 1, None
        return policy.add(request)

    def _decide(self, policy: Policy, request: TriggerRequest) -> TriggerEvent:
        earlier = self.recorded.get((policy.subject, request.sample))
        if not earlier:
            return super()._decide(policy, request)
        # A key can be pressed in the middle of a chunk, before its event is logged.
        then, armed = earlier.popleft(), policy.armed
        policy.armed = then.action != "disarmed"
        is_outside = then.reason == "stale" or (then.due_s and then.action == "suppressed")
        refusal = then.reason if is_outside and not then.by_clock else None
        event = self._act(policy, request, refusal, then.reason if then.by_clock else None)
        policy.armed = armed
        if event.action == "delivered":
            self._news += filter(None, [self.ignored.get((event.subject, then.decided_s))])
            if then.action == "failed":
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
        stage = self.triggers
        stage.recorded, stage.aimed, stage.ignored = defaultdict(deque), defaultdict(deque), {}
        for event in recorded:
            sample = round(event.decided_s * info.rate_hz)
            if event.subject not in self.subjects:
                continue
            if isinstance(event, TriggerEvent):
                stage.recorded[event.subject, sample].append(event)
                if event.phase_deg is not None or event.reason in ("gap", "end_of_stream"):
                    stage.aimed[event.subject, event.id].append(event)
            elif isinstance(event, StatusEvent) and event.state == "trigger_ignored":
                stage.ignored[event.subject, (event.details or {})["trigger_s"]] = event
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
