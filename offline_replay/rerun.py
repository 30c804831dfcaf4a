"""Making a recorded run's decisions again.

The samples decide most of them. The rest came from outside: when the loop was armed, what the
wall clock said, and whether the device failed. Those are taken from the record.
"""

import heapq
import math
from bisect import bisect
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from offline_replay.episodes import MAIN_KINDS, Episode, Outcome, gather
from online.config import Settings
from online.events import EpisodeEvent, Event, StatusEvent, TriggerEvent
from online.rig import Rig
from online.settings.calibration import Calibration
from online.triggers.policy import Policy, TriggerRequest
from online.triggers.stage import TriggerStage
from stream.info import Samples, StreamInfo

_NEARBY = 50
"""Other detectors' brief events may lie between a trigger and its episode's start."""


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
        stage.schedule.hours.clear()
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


class _StimulatedStage(TriggerStage):
    blanks: deque[tuple[int, int, str]]
    """The first sample, the end and the animal of each."""

    def _look(self, events: list[Event]) -> None:
        while self.blanks and self.blanks[0][0] <= self._last_sample:
            first, end, subject = self.blanks.popleft()
            self.policies[subject].blanked_from, self.policies[subject].blanked_until = first, end
            self._blanking.add(subject)
        super()._look(events)

    def _pass_on(self, event: EpisodeEvent, sample: int, events: list[Event]) -> None:
        events.append(self._engine.number(event))


class Redetection(Rig):
    """A rig that asks for no trigger, and blanks the signal where a recorded run did."""

    STAGE = _StimulatedStage
    triggers: _StimulatedStage

    def __init__(
        self, info: StreamInfo, settings: Settings, calibration: Calibration | None, run: Outcome
    ) -> None:
        super().__init__(info, settings.without_targets(), calibration)
        then, names = run.started.get("settings", {}), successors(run, self.members)
        own = {animal["subject"]: animal for animal in then.get("animals") or ()}
        blanks = []
        for each in run.triggers:
            blank_s = own.get(each.subject, then).get("trigger", {}).get("blank_s", 0)
            if each.action in ("delivered", "sham") and each.subject in names and blank_s:
                first = round(each.decided_s * info.rate_hz)
                end = first + 1 + math.ceil(blank_s * info.rate_hz)
                blanks.append((first, end, names[each.subject]))
        self.triggers.blanks = deque(sorted(blanks))
        self.triggers.schedule.hours.clear()


def successors(run: Outcome, members: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Return the present name of each animal of a run that is searched again."""
    owners = {channel: name for name, own in members.items() for channel in own}
    found = {
        name: name if name in members else next(filter(None, map(owners.get, own)), None)
        for name, own in run.members.items()
    }
    return {name: now for name, now in found.items() if now}


def with_recorded_triggers(events: Sequence[Event], run: Outcome) -> list[Event]:
    """Return new events with a run's own triggers, each given to the episode in which it came."""
    now = gather(events)
    names, episodes = successors(run, now.members), defaultdict(list)
    for each in sorted(now.episodes, key=lambda each: each.span):
        episodes[each.last.subject].append(each)
    then, triggers = {each.last.id: each for each in run.episodes}, list[Event]()
    for trigger in (
        t for t in run.triggers if t.subject in names and t.decided_s <= now.duration_s
    ):
        subject, was = names[trigger.subject], then.get(trigger.id or 0)
        heir = was and _heir(was, trigger, episodes[subject])
        triggers.append(replace(trigger, subject=subject, id=heir and heir.last.id))
    others = (event for event in events if not isinstance(event, TriggerEvent))
    merged = heapq.merge(others, triggers, key=lambda event: event.decided_s)
    return [replace(event, seq=number) for number, event in enumerate(merged)]


def _heir(was: Episode, trigger: TriggerEvent, episodes: Sequence[Episode]) -> Episode | None:
    """Return the latest episode that overlaps the earlier one, and began before its trigger."""
    end = bisect(episodes, trigger.decided_s, key=lambda each: each.span[0])
    nearby = reversed(episodes[max(0, end - _NEARBY) : end])
    return next((e for e in nearby if e.last.kind in MAIN_KINDS and e.end_s > was.span[0]), None)
