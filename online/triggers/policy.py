"""One animal's trigger policy. It knows no device and no clock but the signal's."""

import heapq
import math
import random
import sys
from collections import deque
from collections.abc import Iterator
from fractions import Fraction

import msgspec

from online.events import EpisodeEvent, TriggerAction
from online.triggers.settings import TriggerSettings

_LEAST_BLOCK = 4
_LARGEST_BLOCK = 100


class Wish(msgspec.Struct):
    """A reason to fire, which has yet to pass the checks."""

    sample: int
    cause: str
    episode: EpisodeEvent | None = None
    refusal: str | None = None
    """Set if it is ruled out already, and only waits to be logged."""
    sham: bool | None = None
    """Set for a repeat, which stays in its episode's group."""


class Policy:
    """Turns an animal's episodes into wishes, and wishes into actions."""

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
        self.short_of_channels: dict[int, Wish] = {}
        self.repeats: dict[int, Wish] = {}
        self._undecided: set[int] = set()
        self._due: list[tuple[int, int, Wish]] = []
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
        waits = settings.delay_s or settings.max_delay_s or settings.min_channels > 1
        self._is_prompt = settings.on == "onset" and not waits
        self._plan_random(0)

    @property
    def next_due(self) -> float:
        """The sample of the next wish."""
        return self._due[0][0] if self._due else math.inf

    def take(self, event: EpisodeEvent, sample: int) -> None:
        """Follow an episode. Each onset leads to one wish, even if only to a refused one."""
        own = self.settings
        if event.type == "onset":
            self.open[event.id] = event
            if own.on == "never" or own.detector not in (None, event.detector):
                self.add(Wish(sample, "onset", event, "not_selected"))
            else:
                self._undecided.add(event.id)
        if event.id in self._undecided and event.type == own.on:
            self._undecided.remove(event.id)
            wish = Wish(sample, event.type, event)
            if own.min_channels > 1:
                self.short_of_channels[event.id] = wish
            else:
                self.add_delayed(wish, sample)
        if event.end_s is not None and event.id in self.open:
            del self.open[event.id]
            self.repeats.pop(event.id, None)
            if self.short_of_channels.pop(event.id, None):
                self.add(Wish(sample, own.on, event, "too_few_channels"))
            if event.id in self._undecided:
                self._undecided.remove(event.id)
                self.add(Wish(sample, own.on, event, "retracted"))

    def at_once(self, onset: EpisodeEvent, sample: int) -> Wish | None:
        """Do as `take` for an onset that needs no waiting, and return its wish; or do nothing."""
        if not self._is_prompt or self.settings.detector not in (None, onset.detector):
            return None
        self.open[onset.id] = onset
        return Wish(sample, "onset", onset)

    def add(self, wish: Wish) -> None:
        """Queue a wish for its sample."""
        heapq.heappush(self._due, (wish.sample, next(self._order), wish))

    def add_delayed(self, wish: Wish, sample: int) -> None:
        """Queue a wish for its delay after `sample`."""
        own = self.settings
        delay_s = (
            self._delays.uniform(own.delay_s, own.max_delay_s) if own.max_delay_s else own.delay_s
        )
        wish.sample = sample + round(delay_s * self._rate_hz)
        self.add(wish)

    def pop(self) -> Wish:
        """Return the next wish."""
        wish = heapq.heappop(self._due)[2]
        if wish.cause == "random":
            self._plan_random(wish.sample)
        return wish

    def cancel(self, reason: str, sample: int, resume: int) -> Iterator[Wish]:
        """Refuse all that waits, since the signal breaks off at `sample` until `resume`."""
        waiting, self._due = sorted(self._due), []
        self._plan_random(resume)
        for _, _, wish in waiting:
            if wish.episode is not None:
                yield Wish(sample, wish.cause, wish.episode, wish.refusal or reason)

    def decide(self, wish: Wish, *, stale: bool) -> tuple[TriggerAction, str | None]:
        """Return what to do. A sham counts as a stimulus for every limit."""
        if not self.armed:
            return "disarmed", None
        if reason := wish.refusal or ("stale" if stale else None) or self._obstacle(wish):
            return "suppressed", reason
        own = self.settings
        self._recent.append(wish.sample)
        self._fired += 1
        sham = self._next_sham() if wish.sham is None else wish.sham
        if own.repeat_s and wish.episode and wish.episode.id in self.open:
            again = wish.sample + math.ceil(own.repeat_s * self._rate_hz)
            self.repeats[wish.episode.id] = Wish(again, "repeat", wish.episode, sham=sham)
        return "sham" if sham else "delivered", None

    def _obstacle(self, wish: Wish) -> str | None:
        own, recent = self.settings, self._recent
        if wish.episode and wish.episode.channel in self.bad_channels:
            return "bad_channel"
        if self.objection == "veto" or (self.objection and (own.veto_channel or not wish.episode)):
            return self.objection
        if wish.episode is None and self.open:
            return "in_episode"
        if recent and wish.sample - recent[-1] < own.refractory_s * self._rate_hz:
            return "refractory"
        if wish.sample < self.blanked_until:
            return "blanked"
        if len(recent) == own.max_per_minute and wish.sample - recent[0] <= 60 * self._rate_hz:
            return "cap_per_minute"
        if own.max_per_run is not None and self._fired >= own.max_per_run:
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
            self.add(Wish(after + 1 + int(wait_s * self._rate_hz), "random", sham=False))
