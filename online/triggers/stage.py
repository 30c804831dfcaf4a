"""The trigger stage: it follows the engine's events, decides, and fires the devices."""

import math
from collections import deque
from collections.abc import Collection, Mapping

from msgspec.structs import replace

from online.chain import Selection
from online.engine import Engine
from online.events import (
    EpisodeEvent,
    Event,
    GapEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
    denial_of,
)
from online.triggers.aiming import PATIENCE_S, Aimer
from online.triggers.artefacts import STEP_S, ArtefactGuard
from online.triggers.blanking import BlankingMerger
from online.triggers.clock import SampleAgeTracker, WallLimits
from online.triggers.devices import Target, TriggerOutputs
from online.triggers.devices.protocol import DeviceError
from online.triggers.policy import Policy, TriggerRequest
from online.triggers.readiness import Readiness
from online.triggers.schedule import Schedule
from online.triggers.veto import Veto
from stream.errors import InputError, notice, unknown
from stream.info import Samples

LOOK_EVERY_S = STEP_S
"""Blanking starts and ends, and conditions are read, on this grid."""
_LOOKS_IN_A_SECOND = round(1 / LOOK_EVERY_S)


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
        self.policies: dict[str, Policy] = {}
        self._vetoes: dict[str, Veto] = {}
        self._guards: list[ArtefactGuard] = []
        self._merger = BlankingMerger(self._rate_hz)
        for chain in engine.chains:
            guard = ArtefactGuard(chain) if chain.group.settings.trigger.artefact_guard else None
            self._guards += filter(None, [guard])
            for selection in chain.group.selections:
                self._add(selection, guard)
        self._each_veto = list(dict.fromkeys(self._vetoes.values()))
        outputs.assign(self._targets(outputs.default))
        least_age_s = min(policy.settings.max_age_s for policy in self.policies.values())
        self.ages = SampleAgeTracker(self._rate_hz, least_age_s)
        self._aimer = Aimer(engine, self.ages, self.grid)
        self.limits = {name: WallLimits(each.settings) for name, each in self.policies.items()}
        self.schedule = Schedule(self.policies)
        self._readiness = {name: Readiness(each, self.ages) for name, each in self.policies.items()}
        self._watchful = [
            policy
            for name, policy in self.policies.items()
            if name in self._vetoes or policy.settings.random_per_minute
        ]
        self._locked = [policy for policy in self.policies.values() if policy.settings.phases_deg]
        self._blanking: set[str] = set()
        self._in_episode: dict[str, Policy] = {}
        """Only these can have a request that waits."""
        self._news: deque[StatusEvent] = deque()
        self._last_sample = -1
        for subject in self.policies:
            self._tell_of_device(subject)
        self._lose_sight()

    def _add(self, selection: Selection, guard: ArtefactGuard | None) -> None:
        settings, subjects = selection.settings, selection.subjects
        trigger = settings.trigger
        if trigger.detector not in (None, *settings.detectors):
            raise unknown("trigger detector", str(trigger.detector), settings.detectors)
        if trigger.min_channels > (width := len(selection.columns) // len(subjects)):
            raise InputError(
                f"min_channels is {trigger.min_channels}, but an animal has {width}. Lower it."
            )
        self.policies |= {name: Policy(name, trigger, self._rate_hz, guard) for name in subjects}
        if trigger.veto_channel is not None:
            veto = Veto(self._engine.info, trigger, settings.mains_hz)
            self._vetoes |= dict.fromkeys(subjects, veto)
        if settings.detectors != ("swd",) and trigger.blank_s > 0:
            self._merger.add(subjects, settings.line_length.onset_s)

    def _targets(self, given: Target | Mapping[str, Target] | None) -> Mapping[str, Target | None]:
        targets = {name: policy.settings.target for name, policy in self.policies.items()}
        if not isinstance(given, Mapping):
            return targets if given is None else dict.fromkeys(targets, given)
        for name in given.keys() - targets.keys():
            raise unknown("animal", name, list(targets))
        return {**targets, **given}

    def seed(self, seeds: Mapping[str, int]) -> None:
        """Give some animals' draws another start, before the first sample."""
        for subject, seed in seeds.items():
            self.policies[subject].seed(seed)
        self._find_soonest()

    def describe(self, subject: str) -> str:
        """Return what arming an animal means: its device, its limits and its share of shams."""
        found, target = self._outputs.line_of(subject), self._outputs.name(subject)
        plays = f" ({text})" if found and (text := found.device.describe(found.line)) else ""
        device = f"through {target}{plays}" if target else "in a dry run"
        return f"{subject}, {device}: {self.policies[subject].settings.describe()}"

    def set_armed(self, subject: str | None, *, armed: bool, at_end: bool = False) -> None:
        """Arm or disarm one animal, or all. Any thread may call this.

        `at_end` says that the end of the run asks for it, and not a person.
        """
        if subject not in (None, *self.policies):
            raise unknown("animal", str(subject), list(self.policies))
        names = [n for n, p in self.policies.items() if subject in (None, n) and p.armed != armed]
        for name in names if armed else ():
            if objection := self._outputs.objection(name):
                raise InputError(f"{name} is not armed: {objection}.")
            self.ages.forgive()
        for name in names:
            self.policies[name].armed, state = armed, "armed" if armed else "disarmed"
            self._post(name, state, f"{name} is {state}.", {"at_end": True} if at_end else None)

    def _post(
        self, subject: str, state: str, message: str, details: dict[str, bool] | None = None
    ) -> None:
        self._news.append(
            StatusEvent(
                subject=subject, state=state, message=message, details=details, decided_s=0.0
            )
        )

    def _tell_of_device(self, subject: str) -> None:
        if found := self._outputs.line_of(subject):
            if text := found.device.describe(found.line):
                self._post(subject, "device", f"For {subject}, {text}.")
            busy_s = found.device.busy_s(found.line)
            if busy_s > (refractory_s := self.policies[subject].settings.refractory_s):
                notice(
                    f"The stimulus of {subject} lasts {busy_s:g} s, longer than refractory_s "
                    f"({refractory_s:g}). A trigger during it fails. Raise refractory_s."
                )

    def _hear_devices(self, *, wait: bool = False) -> None:
        for device, news in self._outputs.news(wait=wait):
            if news.ignored:
                self._news.append(denial_of(news.ignored, news.message))
                continue
            for subject in self.policies:
                if (found := self._outputs.line_of(subject)) and found.device is device:
                    self._tell_of_device(subject)

    def news(self, *, ask_devices: bool = False, wait: bool = False) -> list[Event]:
        """Return the events for arming and disarming, and for what the devices have told."""
        if ask_devices:
            self._hear_devices(wait=wait)
        events: list[Event] = []
        while self._news:
            events.append(
                self._engine.number(replace(self._news.popleft(), decided_s=self._engine.time_s))
            )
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
        for veto in self._each_veto:
            veto.push(samples)
        if self._engine.next_sample % self.grid == 0:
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
        for veto in self._each_veto:
            veto.frames.restart(self._engine.next_sample)
        for guard in self._guards:
            guard.restart()
        for policy in self._watchful:
            policy.objection = "warm_up"
        self._find_soonest()

    def _look(self, events: list[Event]) -> None:
        """End blanking, bring up to date what the policies know, and start blanking."""
        engine, last = self._engine, self._last_sample
        for guard in self._guards:
            guard.look()
        for held in self._merger.release(last) if self._merger else ():
            self._pass_on(held, last, events)
        for subject in tuple(self._blanking):
            if self.policies[subject].blanked_until <= last + 1:
                engine.blank(subject, blanked=False)
                self._blanking.remove(subject)
        waiting = [policy for policy in self._in_episode.values() if policy.is_waiting]
        if waiting or self._watchful:
            self._show_signal(dict.fromkeys([*self._watchful, *waiting]))
        if waiting:
            self._find_soonest()
            self._fire_due(last, events)
        for policy in self._locked:
            if policy.aiming and not policy.timed:
                self._aimer.aim(policy, policy.aiming[0])
                self._find_soonest()
                self._fire_due(last, events)
        for subject in self._blanking:
            if self.policies[subject].blanked_from <= last:
                engine.blank(subject, blanked=True)
        if self._outputs.has_devices:
            self._hear_devices()
        if engine.next_sample % (_LOOKS_IN_A_SECOND * self.grid) == 0:
            self._review_readiness(events)

    def _show_signal(self, policies: Collection[Policy]) -> None:
        vetoed = {veto: veto.objection() for veto in self._each_veto}
        # Random stimuli have no episode to show that the signal is good. Ask once for all animals.
        at_random = [policy.subject for policy in policies if policy.settings.random_per_minute]
        objections = self._engine.objections() if at_random else {}
        unseen = {subject: objections[subject] for subject in at_random}
        for policy in policies:
            subject, veto = policy.subject, self._vetoes.get(policy.subject)
            objection = (vetoed[veto] if veto else None) or unseen.get(subject)
            policy.look(self._engine, objection, self._merger.held_detectors(subject))

    def _review_readiness(self, events: list[Event]) -> None:
        events += map(self._engine.number, self.schedule.changes(self._engine.time_s))
        unseen = self._engine.objections()
        humming = {subject for guard in self._guards for subject in guard.swamped_by_hum()}
        for subject, policy in self.policies.items():
            others = (
                unseen[subject],
                "hum" if subject in humming else None,
                policy.objection if subject in self._vetoes else None,
                "cap_per_run" if self.limits[subject].is_spent else policy.cap(self._last_sample),
            )
            of_device, now_s = self._outputs.objection(subject), self._engine.time_s
            if event := self._readiness[subject].review(of_device, others, now_s):
                events.append(self._engine.number(event))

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
        if policy.open:
            self._in_episode[event.subject] = policy
        else:
            self._in_episode.pop(event.subject, None)
        if policy.next_due < self._next_due:
            self._next_due, self._next_policy = policy.next_due, policy
        elif event.end_s is not None and self._locked:  # Its timed request may have gone.
            self._find_soonest()

    def _find_soonest(self) -> None:
        self._next_policy = min(self.policies.values(), key=lambda each: each.next_due)
        self._next_due = self._next_policy.next_due

    def _fire_due(self, last_sample: int, events: list[Event]) -> None:
        while self._next_due <= last_sample:
            self._settle(self._next_policy, self._next_policy.pop(), events)
            self._find_soonest()

    def _settle(self, policy: Policy, request: TriggerRequest, events: list[Event]) -> None:
        """Decide on a request whose time has come, unless it has yet to wait for its phase."""
        if request.refusal or not request.episode or not policy.settings.phases_deg:
            events.append(self._decide(policy, request))
        elif request.due_s is None:
            request.condition = request.condition or policy.conditions.peek()
            request.give_up_at = request.sample + round(PATIENCE_S * self._rate_hz)
            self._begin_aiming(policy, request)
        elif self._aimer.is_late(policy, request):
            request.due_s, request.refusal = None, "late"
            self._begin_aiming(policy, request)
        else:
            events.append(self._decide(policy, request))

    def _begin_aiming(self, policy: Policy, request: TriggerRequest) -> None:
        if request.episode and request.episode.id in policy.open:
            policy.aiming.append(request)
        else:
            policy.give_up(request, request.sample, request.refusal or "no_rhythm")

    def seconds_to_wait(self) -> float:
        """Return how long it is until a trigger must go out by the clock, between two chunks."""
        return min(map(self._aimer.seconds_to_send, self._locked), default=math.inf)

    def fire_by_clock(self) -> list[Event]:
        """Send the triggers whose phase has come, although its samples have not."""
        events: list[Event] = []
        for policy in self._locked:
            if (request := policy.timed) and self._aimer.seconds_to_send(policy) <= 0:
                policy.withdraw(request)
                request.sample = self._last_sample
                self._settle(policy, request, events)
        self._find_soonest()
        return events

    def _decide(self, policy: Policy, request: TriggerRequest) -> TriggerEvent:
        settings, subject = policy.settings, policy.subject
        age_s = self.ages.age_s(request.sample, by_stamps=settings.trust_timestamps)
        # A function may stand for a simulation, whose time is not the wall's.
        is_real = self._outputs.line_of(subject) or (
            self.ages.is_paced and self._outputs.name(subject)
        )
        limit = self.limits[subject].obstacle(is_real=bool(is_real))
        if not self.schedule.allows(subject, request.sample / self._rate_hz):
            limit = "schedule"
        return self._act(policy, request, "stale" if age_s > settings.max_age_s else None, limit)

    def _act(
        self, policy: Policy, request: TriggerRequest, refusal: str | None, limit: str | None
    ) -> TriggerEvent:
        """Decide, fire and log. `refusal` and `limit` are what the wall clock has to say."""
        episode, is_armed = request.episode, policy.armed
        reason = (request.refusal or refusal or policy.obstacle(request)) if is_armed else None
        by_clock = bool(is_armed and limit and not reason)
        if by_clock:
            reason = limit
            if reason not in ("schedule", "cap_per_run"):
                policy.retry(request)
        action = "disarmed" if not is_armed else "suppressed" if reason else policy.grant(request)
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
            phase_deg=request.condition.phase_deg if request.condition else None,
            due_s=request.due_s,
            by_clock=by_clock,
        )
        event = self._engine.number(event)
        if action == "delivered":
            try:
                self._outputs.fire(policy.subject, event)
            except DeviceError as error:
                event = replace(event, action="failed", reason=str(error))
        if action in ("delivered", "sham"):
            self.limits[policy.subject].note()
            self._blanking |= {policy.subject} if policy.settings.blank_s else set()
        return event
