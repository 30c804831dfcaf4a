"""One animal's trigger policy. It knows no device and no clock but the signal's."""

import heapq
import math
import random
import sys
from collections import deque
from collections.abc import Collection, Iterator
from fractions import Fraction

import msgspec

from online.engine import Engine
from online.events import EpisodeEvent, TriggerAction
from online.settings.trigger import TriggerSettings

_LEAST_BLOCK = 4
_LARGEST_BLOCK = 100


class TriggerRequest(msgspec.Struct):
    """A reason to fire, which has yet to pass the checks."""

    sample: int
    cause: str
    episode: EpisodeEvent | None = None
    refusal: str | None = None
    """Set if it is ruled out already, and only waits to be logged."""
    sham: bool | None = None
    """Set for a repeat, which stays in its episode's group."""


class Policy:
    """Turns an animal's episodes into requests, and requests into actions."""

    def __init__(self, subject: str, settings: TriggerSettings, rate_hz: float) -> None:
        self.subject = subject
        self.settings = settings
        self._rate_hz = rate_hz
        self.armed = False
        self.blanked_until = 0
        self.bad_channels: set[str] = set()
        self.objection: str | None = None
        """From the latest look at the signal: "warm_up", "bad_channel" or "veto"."""
        self.open: dict[int, EpisodeEvent] = {}
        self._short_of_channels: dict[int, TriggerRequest] = {}
        self._repeats: dict[int, TriggerRequest] = {}
        self._undecided: set[int] = set()
        self._due: list[tuple[int, int, TriggerRequest]] = []
        self._order = iter(range(sys.maxsize))  # Unlike itertools.count, this can be copied.
        self._recent: deque[int] = deque(maxlen=settings.max_per_minute)
        self._fired = 0
        # Separate streams, so that a change to one control leaves the others' draws alone.
        seeds = (f"{settings.seed} {subject} {use}" for use in ("sham", "delay", "random"))
        self._shams, self._delays, self._times = map(random.Random, seeds)
        share = Fraction(settings.sham_fraction).limit_denominator(_LARGEST_BLOCK)
        block = [True] * share.numerator + [False] * (share.denominator - share.numerator)
        self._unshuffled = block * math.ceil(_LEAST_BLOCK / len(block))
        self._block: list[bool] = []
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
                self._add(TriggerRequest(sample, "onset", event, "not_selected"))
            else:
                self._undecided.add(event.id)
        if event.id in self._undecided and event.type == settings.on:
            self._undecided.remove(event.id)
            request = TriggerRequest(sample, event.type, event)
            if settings.min_channels > 1:
                self._short_of_channels[event.id] = request
            else:
                self._add_delayed(request, sample)
        if event.end_s is not None and event.id in self.open:
            del self.open[event.id]
            self._repeats.pop(event.id, None)
            if self._short_of_channels.pop(event.id, None):
                self._add(TriggerRequest(sample, settings.on, event, "too_few_channels"))
            if event.id in self._undecided:
                self._undecided.remove(event.id)
                self._add(TriggerRequest(sample, settings.on, event, "retracted"))

    def look(self, engine: Engine, vetoed: str | None, in_doubt: Collection[str]) -> None:
        """Read the signal's state, and queue what waited for more channels or for a repeat.

        The episodes of the detectors `in_doubt` may have ended.
        """
        subject, last = self.subject, engine.next_sample - 1
        is_random = self.settings.random_per_minute
        self.objection = vetoed or (engine.objection(subject) if is_random else None)
        for number in list(self._short_of_channels):
            width = engine.channels_in_episode(subject, self.open[number].detector)
            if width >= self.settings.min_channels:
                self._add_delayed(self._short_of_channels.pop(number), last)
        for number, request in list(self._repeats.items()):
            detector = self.open[number].detector
            is_due = max(request.sample, self.blanked_until) <= last and detector not in in_doubt
            if is_due and engine.is_active(subject, detector):
                request.sample = last
                self._add(self._repeats.pop(number))

    def _add(self, request: TriggerRequest) -> None:
        """Queue a request for its sample."""
        heapq.heappush(self._due, (request.sample, next(self._order), request))

    def _add_delayed(self, request: TriggerRequest, sample: int) -> None:
        """Queue a request for its delay after `sample`."""
        delay_s, max_delay_s = self.settings.delay_s, self.settings.max_delay_s
        if max_delay_s:
            delay_s = self._delays.uniform(delay_s, max_delay_s)
        request.sample = sample + round(delay_s * self._rate_hz)
        self._add(request)

    def pop(self) -> TriggerRequest:
        """Return the next request."""
        request = heapq.heappop(self._due)[2]
        if request.cause == "random":
            self._plan_random(request.sample)
        return request

    def cancel(self, reason: str, sample: int, resume: int) -> Iterator[TriggerRequest]:
        """Refuse all that waits, since the signal breaks off at `sample` until `resume`."""
        waiting, self._due = sorted(self._due), []
        self._plan_random(resume)
        for _, _, request in waiting:
            if request.episode is not None:
                yield TriggerRequest(
                    sample, request.cause, request.episode, request.refusal or reason
                )

    def decide(self, request: TriggerRequest, *, stale: bool) -> tuple[TriggerAction, str | None]:
        """Return what to do. A sham counts as a stimulus for every limit."""
        if not self.armed:
            return "disarmed", None
        if reason := request.refusal or ("stale" if stale else None) or self._obstacle(request):
            return "suppressed", reason
        settings = self.settings
        self._recent.append(request.sample)
        self._fired += 1
        sham = self._next_sham() if request.sham is None else request.sham
        if settings.repeat_s and request.episode and request.episode.id in self.open:
            again = request.sample + math.ceil(settings.repeat_s * self._rate_hz)
            self._repeats[request.episode.id] = TriggerRequest(
                again, "repeat", request.episode, sham=sham
            )
        return "sham" if sham else "delivered", None

    def _obstacle(self, request: TriggerRequest) -> str | None:
        settings, recent = self.settings, self._recent
        if request.episode and request.episode.channel in self.bad_channels:
            return "bad_channel"
        if self.objection == "veto" or (
            self.objection and (settings.veto_channel or not request.episode)
        ):
            return self.objection
        if request.episode is None and self.open:
            return "in_episode"
        if recent and request.sample - recent[-1] < settings.refractory_s * self._rate_hz:
            return "refractory"
        if request.sample < self.blanked_until:
            return "blanked"
        is_full = len(recent) == settings.max_per_minute
        if is_full and request.sample - recent[0] <= 60 * self._rate_hz:
            return "cap_per_minute"
        if settings.max_per_run is not None and self._fired >= settings.max_per_run:
            return "cap_per_run"
        return None

    def _next_sham(self) -> bool:
        """Shuffled blocks keep the two groups in proportion all through a run."""
        if not self.settings.sham_fraction:
            return False
        if not self._block:
            self._block = self._unshuffled.copy()
            self._shams.shuffle(self._block)
        return self._block.pop()

    def _plan_random(self, after: int) -> None:
        if per_minute := self.settings.random_per_minute:
            wait_s = self._times.expovariate(per_minute / 60)
            self._add(TriggerRequest(after + 1 + int(wait_s * self._rate_hz), "random", sham=False))
