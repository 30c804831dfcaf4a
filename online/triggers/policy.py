"""One animal's trigger policy. It knows no device and no clock but the signal's."""

import heapq
import math
import random
import sys
from collections import deque
from collections.abc import Collection, Iterator

import msgspec

from online.engine import Engine
from online.events import EpisodeEvent, TriggerAction
from online.settings.trigger import TriggerSettings
from online.triggers.artefacts import ArtefactGuard
from online.triggers.conditions import Condition, Conditions

_RETRY_S = 0.1


class TriggerRequest(msgspec.Struct, eq=False):
    """A reason to fire, which has yet to pass the checks."""

    sample: int
    cause: str
    episode: EpisodeEvent | None = None
    refusal: str | None = None
    """Set if it is ruled out already, and only waits to be logged."""
    condition: Condition | None = None
    """Set for a repeat, which stays in its episode's group, and once a phase is aimed at."""
    due_s: float | None = None
    """When that phase comes."""
    give_up_at: int = 0
    """The sample at which it stops waiting for a rhythm."""


class Policy:
    """Turns an animal's episodes into requests, and requests into actions.

    A request may wait for the guard and for more channels, then for its delay, then for its phase.
    """

    def __init__(
        self, subject: str, settings: TriggerSettings, rate_hz: float, guard: ArtefactGuard | None
    ) -> None:
        self.subject, self.settings, self._rate_hz, self.guard = subject, settings, rate_hz, guard
        self.armed = False
        self.blanked_from = self.blanked_until = 0
        self.bad_channels: set[str] = set()
        self.objection: str | None = None
        """From the latest look at the signal: "warm_up", "bad_channel" or "veto"."""
        self.open: dict[int, EpisodeEvent] = {}
        self.aiming: list[TriggerRequest] = []
        """They wait for their phase to be foreseen."""
        self.timed: TriggerRequest | None = None
        """The one in the queue that has its `due_s`."""
        self._held: dict[int, TriggerRequest] = {}
        self._repeats: dict[int, TriggerRequest] = {}
        self._undecided: set[int] = set()
        self._order = iter(range(sys.maxsize))  # Unlike itertools.count, this can be copied.
        self._recent: deque[int] = deque(maxlen=settings.max_per_minute)
        self._fired = 0
        self.seed(settings.seed or 0)

    def seed(self, seed: int) -> None:
        """Start the draws, before the first sample."""
        # Separate streams, so that a change to one control leaves the others' draws alone.
        seeds = (f"{seed} {self.subject} {use}" for use in ("sham", "delay", "random"))
        shams, self._delays, self._times = map(random.Random, seeds)
        self.conditions = Conditions(self.settings, shams)
        self._due: list[tuple[int, int, TriggerRequest]] = []
        self._plan_random(0)

    @property
    def next_due(self) -> float:
        """The sample of the next request."""
        return self._due[0][0] if self._due else math.inf

    def take(self, event: EpisodeEvent, sample: int) -> None:
        """Follow an episode. Each onset leads to one request, even if only to a refused one."""
        settings = self.settings
        if event.type == "onset":
            self.open[event.id] = event
            if settings.on == "never" or settings.detector not in (None, event.detector):
                self.add(TriggerRequest(sample, "onset", event, "not_selected"))
            else:
                self._undecided.add(event.id)
        if event.id in self._undecided and event.type == settings.on:
            self._undecided.remove(event.id)
            doubt = "too_few_channels" if settings.min_channels > 1 else self._doubt(event)
            request = TriggerRequest(sample, event.type, event, doubt)
            if doubt:
                self._held[event.id] = request
            else:
                self._add_delayed(request, sample)
        if event.end_s is not None and event.id in self.open:
            self._close(event, sample)

    def _close(self, event: EpisodeEvent, sample: int) -> None:
        del self.open[event.id]
        self._repeats.pop(event.id, None)
        if held := self._held.pop(event.id, None):
            self.add(TriggerRequest(sample, held.cause, event, held.refusal))
        if event.id in self._undecided:
            self._undecided.remove(event.id)
            self.add(TriggerRequest(sample, self.settings.on, event, "retracted"))
        for request in filter(None, [*self.aiming, self.timed]):
            if request.episode and request.episode.id == event.id:
                self.give_up(request, sample, "no_rhythm")

    def _doubt(self, episode: EpisodeEvent) -> str | None:
        return self.guard.objection(episode) if self.guard else None

    def look(self, engine: Engine, objection: str | None, in_doubt: Collection[str]) -> None:
        """Read the signal's state, and queue what was held back, or waited to be repeated.

        The episodes of the detectors `in_doubt` may have ended.
        """
        subject, last = self.subject, engine.next_sample - 1
        self.objection = objection
        for number, request in list(self._held.items()):
            episode = self.open[number]
            width = engine.channels_in_episode(subject, episode.detector)
            is_narrow = self.settings.min_channels > max(1, width)
            request.refusal = "too_few_channels" if is_narrow else self._doubt(episode)
            if request.refusal is None:
                self._add_delayed(self._held.pop(number), last)
        for number, request in list(self._repeats.items()):
            detector = self.open[number].detector
            is_due = max(request.sample, self.blanked_until) <= last and detector not in in_doubt
            if is_due and engine.is_active(subject, detector):
                request.sample = last
                self.add(self._repeats.pop(number))

    @property
    def is_waiting(self) -> bool:
        """Some request waits for a look at the signal."""
        return bool(self._held or self._repeats or self.aiming)

    def add(self, request: TriggerRequest) -> None:
        """Queue a request for its sample."""
        heapq.heappush(self._due, (request.sample, next(self._order), request))

    def withdraw(self, request: TriggerRequest) -> None:
        """Take a request that waits for its phase out of wherever it is."""
        self.aiming = [each for each in self.aiming if each is not request]
        self._due = sorted(entry for entry in self._due if entry[2] is not request)
        self.timed = None if self.timed is request else self.timed

    def give_up(self, request: TriggerRequest, sample: int, reason: str) -> None:
        """Refuse a request that waits for its phase."""
        self.withdraw(request)
        self.add(TriggerRequest(sample, request.cause, request.episode, reason, request.condition))

    def _add_delayed(self, request: TriggerRequest, sample: int) -> None:
        delay_s, max_delay_s = self.settings.delay_s, self.settings.max_delay_s
        if max_delay_s:
            delay_s = self._delays.uniform(delay_s, max_delay_s)
        request.sample = sample + round(delay_s * self._rate_hz)
        self.add(request)

    def pop(self) -> TriggerRequest:
        """Return the next request."""
        request = heapq.heappop(self._due)[2]
        if request.cause == "random":
            self._plan_random(request.sample)
        if request is self.timed:
            self.timed = None
        return request

    def cancel(self, reason: str, sample: int, resume: int) -> Iterator[TriggerRequest]:
        """Refuse all that waits, since the signal breaks off at `sample` until `resume`."""
        waiting, self._due = sorted(self._due), []
        self._plan_random(resume)
        for _, _, request in waiting:
            if request.episode is not None:
                refusal = reason if request.refusal in (None, "no_rhythm") else request.refusal
                yield TriggerRequest(sample, request.cause, request.episode, refusal)

    def sent_at(self, request: TriggerRequest) -> int:
        """Return the sample at which a request is sent. With a phase, that may be yet to come."""
        if request.due_s is None:
            return request.sample
        return math.floor((request.due_s - self.settings.lead_s) * self._rate_hz)

    def obstacle(self, request: TriggerRequest) -> str | None:
        """Return why the signal, or a limit in signal time, forbids a request."""
        settings, episode = self.settings, request.episode
        if episode and episode.channel in self.bad_channels:
            return "bad_channel"
        if episode and self.guard and self.guard.hums(episode):
            return "hum"
        if self.objection == "veto" or (self.objection and (settings.veto_channel or not episode)):
            return self.objection
        if episode is None and self.open:
            return "in_episode"
        sample = self.sent_at(request)
        if self._recent and sample - self._recent[-1] < settings.refractory_s * self._rate_hz:
            return "refractory"
        return "blanked" if sample < self.blanked_until else self.cap(sample)

    def cap(self, sample: int) -> str | None:
        """Return the cap that is reached at a sample, if any."""
        settings, recent = self.settings, self._recent
        if len(recent) == settings.max_per_minute and sample - recent[0] <= 60 * self._rate_hz:
            return "cap_per_minute"
        is_spent = settings.max_per_run is not None and self._fired >= settings.max_per_run
        return "cap_per_run" if is_spent else None

    def grant(self, request: TriggerRequest) -> TriggerAction:
        """Count a request that has passed every check. A sham counts and is blanked alike."""
        settings, sample = self.settings, self.sent_at(request)
        condition = request.condition or self.conditions.peek()
        if request.cause in ("onset", "confirmed"):
            self.conditions.use(condition)
        self._recent.append(sample)
        self._fired += 1
        if settings.blank_s:
            self.blanked_from = sample if request.due_s is None else max(sample, request.sample + 1)
            self.blanked_until = sample + 1 + math.ceil(settings.blank_s * self._rate_hz)
        self.repeat(request, condition, settings.repeat_s)
        return "sham" if condition.sham else "delivered"

    def repeat(self, request: TriggerRequest, condition: Condition, after_s: float | None) -> None:
        """Ask again after some time, if the episode goes on."""
        if after_s and request.episode and request.episode.id in self.open:
            again = self.sent_at(request) + math.ceil(after_s * self._rate_hz)
            repeat = TriggerRequest(again, "repeat", request.episode, condition=condition)
            self._repeats[request.episode.id] = repeat

    def retry(self, request: TriggerRequest) -> None:
        """Keep a train of repeats going, when one came a little too soon by the wall clock."""
        if request.cause == "repeat" and request.condition:
            self.repeat(request, request.condition, _RETRY_S)

    def _plan_random(self, after: int) -> None:
        if per_minute := self.settings.random_per_minute:
            sample = after + 1 + int(self._times.expovariate(per_minute / 60) * self._rate_hz)
            self.add(TriggerRequest(sample, "random", condition=Condition(False, None)))
