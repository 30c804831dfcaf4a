"""The trigger stage: it follows the engine's events, decides, and fires the devices."""

import math
from collections import deque
from collections.abc import Mapping

from msgspec.structs import replace

from online.engine import ChannelGroup, Engine
from online.events import EpisodeEvent, Event, GapEvent, QualityEvent, StatusEvent, TriggerEvent
from online.triggers.blanking import BlankingMerger
from online.triggers.devices import Target, TriggerOutputs
from online.triggers.devices.protocol import DeviceError
from online.triggers.guards import SampleAgeTracker, Veto
from online.triggers.policy import Policy, TriggerRequest
from stream.errors import InputError, unknown
from stream.info import Samples

LOOK_EVERY_S = 0.04
"""Blanking starts and ends, and conditions are read, on this grid. A trigger never waits for it."""


class TriggerStage:
    """Takes an engine's events, and returns them numbered, with the triggers among them.

    It looks at the signal only at multiples of `grid` samples, so that chunks do not matter. The
    engine must stop there.
    """

    _next_due: float
    _next_policy: Policy

    def __init__(self, engine: Engine, outputs: TriggerOutputs) -> None:
        self._engine, self._outputs, self._rate_hz = engine, outputs, engine.info.rate_hz
        self.grid = max(1, round(LOOK_EVERY_S * self._rate_hz))
        self.ages = SampleAgeTracker(self._rate_hz)
        self.policies: dict[str, Policy] = {}
        self._vetoes: dict[Veto | None, list[Policy]] = {}
        """The policies that need a look at the signal, by their veto."""
        self._merger = BlankingMerger(self._rate_hz)
        for group in engine.groups:
            self._add(group)
        outputs.assign(self._targets(outputs.default))
        self._blanking: set[str] = set()
        self._news: deque[tuple[str, str]] = deque()
        self._last_sample = -1
        self._lose_sight()

    def _add(self, group: ChannelGroup) -> None:
        settings, trigger, info = group.settings, group.settings.trigger, self._engine.info
        if trigger.detector not in (None, *settings.detectors):
            raise unknown("trigger detector", str(trigger.detector), settings.detectors)
        if trigger.min_channels > (width := len(group.channels) // len(group.places)):
            raise InputError(
                f"min_channels is {trigger.min_channels}, but an animal has {width}. Lower it."
            )
        policies = {name: Policy(name, trigger, self._rate_hz) for name in group.places}
        self.policies |= policies
        veto = None if trigger.veto_channel is None else Veto(info, trigger, settings.mains_hz)
        if veto or trigger.random_per_minute or trigger.repeat_s or trigger.min_channels > 1:
            self._vetoes.setdefault(veto, []).extend(policies.values())
        if settings.detectors != ("swd",) and trigger.blank_s > 0:
            self._merger.add(group.places, settings.line_length.onset_s)

    def _targets(self, given: Target | Mapping[str, Target] | None) -> Mapping[str, Target | None]:
        targets = {name: policy.settings.target for name, policy in self.policies.items()}
        if not isinstance(given, Mapping):
            return targets if given is None else dict.fromkeys(targets, given)
        for name in given.keys() - targets.keys():
            raise unknown("animal", name, list(targets))
        return {**targets, **given}

    def set_armed(self, subject: str | None, *, armed: bool) -> None:
        """Arm or disarm one animal, or all. Any thread may call this."""
        if subject not in (None, *self.policies):
            raise unknown("animal", str(subject), list(self.policies))
        for name, policy in self.policies.items():
            if subject in (None, name) and policy.armed != armed:
                policy.armed = armed
                self._news.append((name, "armed" if armed else "disarmed"))

    def news(self) -> list[Event]:
        """Return the events for arming and disarming since the last call."""
        events: list[Event] = []
        while self._news:
            subject, state = self._news.popleft()
            message, now_s = f"{subject} is {state}.", self._engine.time_s
            event = StatusEvent(subject=subject, state=state, message=message, decided_s=now_s)
            events.append(self._engine.number(event))
        return events

    def follow(self, found: list[Event], samples: Samples) -> list[Event]:
        """Take what the engine has just found in these samples, and fire whatever is due."""
        events: list[Event] = []
        for event in found:
            sample = round(event.decided_s * self._rate_hz)
            self._fire_due(sample - 1, events)
            self._take(event, sample, events)
            self._fire_due(sample, events)
        self._last_sample = self._engine.next_sample - 1
        self._fire_due(self._last_sample, events)
        for veto in filter(None, self._vetoes):
            veto.push(samples)
        is_on_grid = self._engine.next_sample % self.grid == 0
        if is_on_grid and (self._blanking or self._vetoes or self._merger):
            self._look(events)
        return events

    def interrupt(self, closings: list[Event]) -> list[Event]:
        """Take the engine's events at a gap or at the end, and refuse whatever still waits."""
        events, last, resume = list[Event](), self._last_sample, self._engine.next_sample
        gaps = [event for event in closings if isinstance(event, GapEvent)]
        for held in self._merger.release(last, everything=True):
            self._pass_on(held, last, events)
        for event in closings[: len(closings) - len(gaps)]:
            self._take(event, last, events)
        for policy in self.policies.values():
            for request in policy.cancel("gap" if gaps else "end_of_stream", last, resume):
                events.append(self._decide(policy, request))
        self._lose_sight()
        return events + list(map(self._engine.number, gaps))

    def _lose_sight(self) -> None:
        """Know nothing of the signal until the next look, as at the start or after a gap."""
        for veto, policies in self._vetoes.items():
            if veto:
                veto.frames.restart(self._engine.next_sample)
            for policy in policies:
                policy.objection = "warm_up"
        self._find_soonest()

    def _look(self, events: list[Event]) -> None:
        """End blanking, bring up to date what the policies know, and start blanking."""
        engine, last = self._engine, self._last_sample
        for held in self._merger.release(last):
            self._pass_on(held, last, events)
        for subject in [s for s in self._blanking if self.policies[s].blanked_until <= last + 1]:
            engine.blank(subject, blanked=False)
            self._blanking.remove(subject)
        for veto, policies in self._vetoes.items():
            objection = veto.objection() if veto else None
            for policy in policies:
                policy.look(engine, objection, self._merger.held_detectors(policy.subject))
        self._find_soonest()
        self._fire_due(last, events)
        for subject in self._blanking:
            engine.blank(subject, blanked=True)

    def _take(self, event: Event, sample: int, events: list[Event]) -> None:
        if isinstance(event, EpisodeEvent):
            blanked_until = self.policies[event.subject].blanked_until
            if kept := self._merger.take(event, sample, blanked_until) if self._merger else event:
                self._pass_on(kept, sample, events)
            return
        if isinstance(event, QualityEvent) and event.subject and event.channel:
            bad = self.policies[event.subject].bad_channels
            (bad.discard if event.state == "good" else bad.add)(event.channel)
        events.append(self._engine.number(event))

    def _pass_on(self, event: EpisodeEvent, sample: int, events: list[Event]) -> None:
        events.append(self._engine.number(event))
        policy = self.policies[event.subject]
        policy.take(event, sample)
        if policy.next_due < self._next_due:
            self._next_due, self._next_policy = policy.next_due, policy

    def _find_soonest(self) -> None:
        self._next_policy = min(self.policies.values(), key=lambda each: each.next_due)
        self._next_due = self._next_policy.next_due

    def _fire_due(self, last_sample: int, events: list[Event]) -> None:
        while self._next_due <= last_sample:
            events.append(self._decide(self._next_policy, self._next_policy.pop()))
            self._find_soonest()

    def _decide(self, policy: Policy, request: TriggerRequest) -> TriggerEvent:
        stale = self.ages.age_s(request.sample) > policy.settings.max_age_s
        return self._act(policy, request, stale=stale)

    def _act(self, policy: Policy, request: TriggerRequest, *, stale: bool) -> TriggerEvent:
        action, reason = policy.decide(request, stale=stale)
        episode, blank_s = request.episode, policy.settings.blank_s
        event = TriggerEvent(
            id=episode.id if episode else None,
            detector=episode.detector if episode else None,
            kind=episode.kind if episode else None,
            subject=policy.subject,
            channel=episode.channel if episode else None,
            decided_s=request.sample / self._rate_hz,
            action=action,
            reason=reason,
            cause=request.cause,
            target=self._outputs.name(policy.subject),
        )
        event = self._engine.number(event)
        if action == "delivered":
            try:
                self._outputs.fire(policy.subject, event)
            except DeviceError as error:
                event = replace(event, action="failed", reason=str(error))
        if action in ("delivered", "sham") and blank_s:
            policy.blanked_until = request.sample + 1 + math.ceil(blank_s * self._rate_hz)
            self._blanking.add(policy.subject)
        return event
