"""The closed loop: engines for one or more animals, their policies, and their outputs."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.calibration import Calibration
from online.events import (
    AnyEvent,
    EpisodeEvent,
    Event,
    GapEvent,
    QualityEvent,
    StatusEvent,
    TriggerEvent,
)
from online.intake import SubjectState
from online.jit import Floats
from online.settings import Settings
from online.triggers.devices import DeviceError, Outputs, Target
from online.triggers.freshness import Freshness
from online.triggers.policy import Policy, Wish
from online.triggers.station import Station
from stream.errors import InputError, unknown
from stream.info import Chunk, Samples, StreamInfo
from stream.live import Closing

LOOK_EVERY_S = 0.04
"""Blanking starts and ends, and conditions are read, on this grid. A trigger never waits for it."""


class Rig(Closing):
    """Used like an `Engine`, but it also decides, fires and logs triggers. It starts disarmed.

    `trigger` is a target or a function, or one for each animal by name; it replaces those of the
    settings. Devices are opened and checked here, and switched off by `close`.
    """

    exact = False

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        *,
        trigger: Target | Mapping[str, Target] | Outputs | None = None,
    ) -> None:
        self.info = info
        settings = settings or Settings()
        self.settings = settings = calibration.suited(settings) if calibration else settings
        self.calibrated, self.started_from = calibration is not None, calibration
        self._stations = [
            Station(info, each, calibration) for each in settings.animals or [settings]
        ]
        engines = [station.engine for station in self._stations]
        self.channels = tuple(dict.fromkeys(name for engine in engines for name in engine.channels))
        self.subjects = tuple(name for engine in engines for name in engine.subjects)
        self.members = {name: own for engine in engines for name, own in engine.members.items()}
        self.searches = [pair for engine in engines for pair in engine.searches]
        self._station_of = {
            name: station for station in self._stations for name in station.policies
        }
        self._policies = {name: self._station_of[name].policies[name] for name in self.subjects}
        if len(self._policies) < len(self.subjects):
            raise InputError("Two animals have the same name. Give each its own.")
        self.can_trigger = isinstance(trigger, Outputs)
        """It was given its outputs, and does not just hold several animals."""
        self._owns_outputs = not isinstance(trigger, Outputs)
        self._outputs = trigger if isinstance(trigger, Outputs) else Outputs()
        given = self._outputs.default if isinstance(trigger, Outputs) else trigger
        try:
            self._outputs.assign(self._targets(given))
        except BaseException:
            self.close()
            raise
        self._checked = engines[0].checked
        self._grid = max(1, round(LOOK_EVERY_S * info.rate_hz))
        self._freshness = Freshness(info.rate_hz)
        self._news: deque[tuple[str, str]] = deque()
        self._seq = self._last_id = 0
        self._id_of: dict[tuple[str, int], int] = {}
        self._origin: int | None = None
        self._next_sample = 0
        self._finished = False
        self._next_due = math.inf
        self._next_policy: Policy
        self._find_soonest()

    def _targets(self, given: Target | Mapping[str, Target] | None) -> dict[str, Target | None]:
        targets: dict[str, Target | None] = {
            n: p.settings.target for n, p in self._policies.items()
        }
        if not isinstance(given, Mapping):
            return targets if given is None else dict.fromkeys(targets, given)
        for name in given.keys() - targets.keys():
            raise unknown("animal", name, self.subjects)
        return targets | dict(given)

    @property
    def time_s(self) -> float:
        """The seconds of signal so far, gaps included."""
        return self._next_sample / self.info.rate_hz

    @property
    def armed(self) -> tuple[str, ...]:
        """The animals that may be stimulated."""
        return tuple(name for name, policy in self._policies.items() if policy.armed)

    def arm(self, subject: str | None = None) -> None:
        """Allow triggers, for one animal or all. Any thread may call this."""
        self._set_armed(subject, armed=True)

    def disarm(self, subject: str | None = None) -> None:
        """Forbid triggers at once, also those that wait out a delay. Any thread may call this."""
        self._set_armed(subject, armed=False)

    def _set_armed(self, subject: str | None, *, armed: bool) -> None:
        if subject not in (None, *self.subjects):
            raise unknown("animal", str(subject), self.subjects)
        for name, policy in self._policies.items():
            if subject in (None, name) and policy.armed != armed:
                policy.armed = armed
                self._news.append((name, "armed" if armed else "disarmed"))

    def close(self) -> None:
        """Disarm, switch the outputs off, and release them."""
        for policy in self._policies.values():
            policy.armed = False
        if self._owns_outputs:
            self._outputs.close()

    def number(self, event: AnyEvent) -> AnyEvent:
        """Give an event the next `seq`."""
        self._seq += 1
        return replace(event, seq=self._seq - 1)

    def states(self, most: int | None = None) -> list[SubjectState]:
        """Describe each animal, or the first `most`, for display."""
        return [state for station in self._stations for state in station.engine.states(most)][:most]

    def evidence(self) -> Floats:
        """Return each member channel's evidence for an onset: 1 is the threshold, NaN not ready."""
        return np.concatenate([station.engine.evidence() for station in self._stations])

    def news(self) -> list[Event]:
        """Return the events for arming and disarming since the last call. `process` does so too."""
        events: list[Event] = []
        while self._news:
            subject, state = self._news.popleft()
            message = f"{subject} is {state}."
            event = StatusEvent(
                subject=subject, state=state, message=message, decided_s=self.time_s
            )
            events.append(self.number(event))
        return events

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take samples, fire whatever is due, and return all events."""
        live = chunk if isinstance(chunk, Chunk) else None
        samples = self._checked(chunk if live is None else live.samples)  # type: ignore[arg-type]
        if self._finished:
            raise InputError("This rig has finished. Make a new Rig for more samples.")
        events = self.news() if self._news else []
        if not len(samples):
            return events
        first_sample = live.first_sample if live else None
        if self._origin is None:
            self._origin = int(first_sample or 0)
        elif first_sample is not None and first_sample - self._origin != self._next_sample:
            self._break_off(events, int(first_sample) - self._origin)
        self._freshness.take(live, self._next_sample + len(samples) - 1)
        row = 0
        while row < len(samples):
            end = row + self._grid - self._next_sample % self._grid
            self._feed(samples[row:end] if row or end < len(samples) else samples, events)
            row = end
        return events

    def finish(self) -> list[Event]:
        """End the stream: close open episodes, refuse what still waits, and disarm."""
        events = self.news()
        self._finished = True
        self._break_off(events, None)
        self.disarm()
        return events + self.news()

    def _feed(self, samples: Samples, events: list[Event]) -> None:
        found: list[Event] = []
        for station in self._stations:
            found += station.engine.follow_on(samples)
        self._next_sample += len(samples)
        if found:
            self._follow(found, events)
        if self._next_due < self._next_sample:
            self._fire_due(self._next_sample - 1, events)
        looks = not self._next_sample % self._grid
        for station in self._stations:
            if station.veto:
                station.veto.push(samples)
            if looks and (station.blanking or station.watchful or station.bridges):
                self._look(station, events)

    def _look(self, station: Station, events: list[Event]) -> None:
        last = self._next_sample - 1
        for bridge in station.bridges.values():
            for closing in bridge.release(last):
                self._pass_on(closing, last, events)
        station.look(self._next_sample)
        self._find_soonest()
        self._fire_due(last, events)
        for subject in station.blanking:
            station.engine.blank(subject, blanked=True)

    def _follow(self, found: list[Event], events: list[Event], *, fire: bool = True) -> None:
        for event in sorted(found, key=lambda event: event.decided_s) if len(found) > 1 else found:
            sample = round(event.decided_s * self.info.rate_hz)
            if self._next_due < sample:
                self._fire_due(sample - 1, events)
            if (
                fire
                and event.type == "onset"
                and self._next_due > sample
                and self._hasten(event, sample, events)
            ):
                continue
            self._take(event, sample, events)
            if fire:
                self._fire_due(sample, events)

    def _hasten(self, onset: Any, sample: int, events: list[Event]) -> bool:
        """Take the usual onset straight to its decision, past the queue. Tell if it was that."""
        policy, number = self._policies[onset.subject], self._last_id + 1
        event = replace(onset, id=number, seq=self._seq)
        wish = policy.at_once(event, sample) if onset.detector == "swd" else None
        if wish is not None:
            self._id_of[onset.subject, onset.id] = self._last_id = number
            self._seq += 1
            events += (event, self._decide(policy, wish))
        return wish is not None

    def _take(self, event: Event, sample: int, events: list[Event]) -> None:
        if isinstance(event, QualityEvent) and event.subject and event.channel:
            bad = self._policies[event.subject].bad_channels
            (bad.discard if event.state == "good" else bad.add)(event.channel)
        if not isinstance(event, EpisodeEvent):
            events.append(self.number(event))
            return
        policy, bridge = (
            self._policies[event.subject],
            self._station_of[event.subject].bridges.get(event.subject),
        )
        key = (event.subject, event.id)
        is_lone = (
            event.type == "offset"
            and key not in self._id_of
            and event.kind in ("spike", "abnormal")
        )
        if bridge and event.detector != "swd" and not is_lone:
            kept = bridge.take(event, sample, policy.blanked_until)
            if kept is None:
                return
            event = kept
        self._pass_on(event, sample, events)

    def _pass_on(self, event: EpisodeEvent, sample: int, events: list[Event]) -> None:
        """Number an episode among those of all engines, and show it to its animal's policy."""
        key = (event.subject, event.id)
        number = self._id_of.pop(key, None) or self._last_id + 1
        self._last_id = max(self._last_id, number)
        if event.end_s is None:
            self._id_of[key] = number
        event = self.number(replace(event, id=number))
        events.append(event)
        policy = self._policies[event.subject]
        policy.take(event, sample)
        if policy.next_due < self._next_due:
            self._next_due, self._next_policy = policy.next_due, policy

    def _find_soonest(self) -> None:
        self._next_policy = min(self._policies.values(), key=lambda policy: policy.next_due)
        self._next_due = self._next_policy.next_due

    def _fire_due(self, last_sample: int, events: list[Event]) -> None:
        while self._next_due <= last_sample:
            policy = self._next_policy
            events.append(self._decide(policy, policy.pop()))
            self._find_soonest()

    def _decide(self, policy: Policy, wish: Wish) -> TriggerEvent:
        stale = self._freshness.age_s(wish.sample) > policy.settings.max_age_s
        return self._act(policy, wish, stale=stale)

    def _act(self, policy: Policy, wish: Wish, *, stale: bool) -> TriggerEvent:
        own, episode = policy.settings, wish.episode
        action, reason = policy.decide(wish, stale=stale)
        self._seq += 1
        event = TriggerEvent(
            seq=self._seq - 1,
            id=episode.id if episode else None,
            detector=episode.detector if episode else None,
            kind=episode.kind if episode else None,
            subject=policy.subject,
            channel=episode.channel if episode else None,
            decided_s=wish.sample / self.info.rate_hz,
            action=action,
            reason=reason,
            cause=wish.cause,
            target=self._outputs.name(policy.subject),
        )
        if action == "delivered":
            try:
                self._outputs.fire(policy.subject, event)
            except DeviceError as error:
                event = replace(event, action="failed", reason=str(error))
        if action in ("delivered", "sham") and own.blank_s:
            policy.blanked_until = wish.sample + 1 + math.ceil(own.blank_s * self.info.rate_hz)
            self._station_of[policy.subject].blanking.add(policy.subject)
        return event

    def _break_off(self, events: list[Event], resume: int | None) -> None:
        """Close everything, at a gap up to the sample `resume`, or else at the end."""
        last, found = self._next_sample - 1, list[Event]()
        for station in self._stations:
            found += station.engine.finish() if resume is None else station.engine.skip_to(resume)
            for bridge in station.bridges.values():
                for closing in bridge.release(last, everything=True):
                    self._pass_on(closing, last, events)
            if station.veto and resume:
                station.veto.front.restart(resume)
            station.interrupt()
        gaps = [event for event in found if isinstance(event, GapEvent)]
        self._follow([event for event in found if event not in gaps], events, fire=False)
        for policy in self._policies.values():
            for wish in policy.cancel("gap" if gaps else "end_of_stream", last, resume or last):
                events.append(self._decide(policy, wish))
        events += map(self.number, gaps[:1])
        self._next_sample = resume or self._next_sample
        self._find_soonest()
