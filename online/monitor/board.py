"""The answers to a page's questions."""

import bisect
import itertools
import math
import struct
import time
from collections.abc import Iterator, Sequence
from typing import Any, cast

import msgspec
import numpy as np

from online.events import EpisodeEvent, Event, GapEvent, QualityEvent
from online.monitor import display
from online.monitor.activity import COUNTS, DAY_S, Activity, Span
from online.monitor.clock import Clock, local_seconds
from online.monitor.history import UNFILTERED, Evidence, LiveSignal, StoredSignal
from online.monitor.messages import Setup
from online.monitor.state import Episode, MonitorState

PAGE = 50
_MOST_IN_VIEW = 2000
_MOST_READINGS = 400
_FAILURE_IS_NEWS_S = 3600.0


class Board:
    """Holds all that is known of one run."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.state, self.evidence = setup, MonitorState(), Evidence(setup)
        self.signal = StoredSignal(setup.archive()) if setup.archive else LiveSignal(setup)
        self.clock = Clock(setup.start_time)
        self._numbers = {name: number for number, name in enumerate(setup.members)}
        self._day, self._whole = (Activity(len(setup.members), is_day=b) for b in (True, False))
        self._blind_from_s: dict[str, float] = {}
        """For each animal that has no usable channel now."""

    def add_events(self, events: Sequence[Event]) -> None:
        """Take the run's next events."""
        for event in events:
            counts = self.state.tally.counts[event.subject or ""]
            before = dict(counts)
            closed = self.state.add(event)
            for name, count in counts.items():
                if name in COUNTS and (more := count - before.get(name, 0)):
                    self._count(event, name, more)
            if isinstance(event, GapEvent | QualityEvent):
                self._follow_signal(event)
            if closed and closed.step == "offset" and not cast(EpisodeEvent, event).is_brief:
                self._spend(closed.subject, "in_discharge_s", closed.start_s, closed.end_s or 0.0)
            if closed and isinstance(self.signal, LiveSignal):
                column = self.setup.info.channels.index(closed.channel)
                self.signal.keep(closed.start_s, max(closed.end_s or 0, closed.decided_s), column)

    def _count(self, event: Event, name: str, more: int) -> None:
        at_s = (getattr(event, "details", None) or {}).get("trigger_s", event.time_s)
        for activity in (self._day, self._whole):
            activity.count(self._numbers[event.subject or ""], name, at_s, more)

    def _spend(self, name: str, measure: str, start_s: float, end_s: float) -> None:
        for activity in (self._day, self._whole) if start_s < end_s else ():
            activity.spend((self._numbers[name], measure, start_s, end_s))

    def _follow_signal(self, event: GapEvent | QualityEvent) -> None:
        """Count the time in which an animal could not be watched, and none of it twice."""
        if isinstance(event, GapEvent):
            for name in self._numbers.keys() - self._blind_from_s.keys():
                self._spend(name, "unusable_s", event.start_s, event.end_s)
        elif (name := event.subject or "") in self._numbers:
            if self._is_blind(name):
                self._blind_from_s.setdefault(name, event.time_s)
            elif name in self._blind_from_s:
                self._spend(name, "unusable_s", self._blind_from_s.pop(name), event.time_s)

    def _is_blind(self, name: str) -> bool:
        return len(self.state.animals[name].bad) >= len(self.setup.members[name])

    def reach(self, time_s: float) -> None:
        """Note that the signal has come this far."""
        self.state.now_s = max(self.state.now_s, time_s)

    def status(self) -> dict[str, Any]:
        """Describe the present."""
        state = self.state
        return {
            "now_s": state.now_s,
            "revision": state.revision,
            "stream": state.stream,
            "news": state.news,
            "alerts": list(state.alerts.values()),
            "clock_revision": self.clock.revision,
            "clock_s": None if self.setup.duration_s else local_seconds(time.time()),
            "held_from_s": self.signal.held_from_s,
            "latency": state.latency,
            "gaps": state.tally.gaps,
            "gap_s": state.tally.gap_s,
            "animals": list(itertools.starmap(self._animal, enumerate(self.setup.members))),
        }

    def _animal(self, index: int, name: str) -> dict[str, Any]:
        animal, evidence = self.state.animals[name], float(self.evidence.latest[index])
        confirmed = [each for each in animal.open.values() if each.step == "confirmed"]
        state = "discharge" if confirmed else "onset" if animal.open else "watching"
        if self._is_blind(name):
            state = "no signal"
        elif state == "watching" and math.isnan(evidence):
            state = "warming up"
        so_far_s = sum(self.state.now_s - each.start_s for each in confirmed)
        failed_s = -math.inf if animal.failed_s is None else animal.failed_s
        return {
            "state": state,
            "bad": animal.bad,
            "armed": animal.armed,
            "withheld": animal.withheld,
            "off_schedule": animal.off_schedule,
            "has_failed": animal.is_failing or self.state.now_s - failed_s < _FAILURE_IS_NEWS_S,
            "counts": self.state.tally.counts[name],
            "in_discharge_s": self.state.tally.in_discharge_s[name] + so_far_s,
        }

    def frame(
        self,
        end_s: float | None,
        span_s: float,
        bins: int,
        columns: list[int],
        filters: display.Filters = UNFILTERED,
        spectrogram_of: int | None = None,
    ) -> bytes:
        """Return the length of some JSON, that JSON, and float32 traces, evidence and spectra."""
        state, step_s = self.state, span_s / bins
        # Bins keep their place in time, or the traces would shimmer as they scroll.
        last = math.ceil((state.now_s if end_s is None else end_s) / step_s)
        edges_s = np.arange(last - bins, last + 1, dtype=np.float64) * step_s
        start_s, end_s = float(edges_s[0]), float(edges_s[-1])
        shown = {self.setup.info.channels[column] for column in columns}
        animals = [i for i, names in enumerate(self.setup.members.values()) if shown & set(names)]
        first_s, every_s, evidence = self.evidence.between(start_s, end_s, animals, _MOST_READINGS)
        about = self._happenings(start_s, end_s) | {
            "status": self.status(),
            "start_s": start_s,
            "end_s": end_s,
            "evidence": {
                "animals": animals,
                "first_s": first_s,
                "every_s": every_s,
                "count": evidence.shape[1],
            },
        }
        arrays = [self.signal.traces(edges_s, columns, filters)] if columns else []
        arrays.append(evidence)
        if spectrogram_of is not None:
            about["spectrogram"], spectra = self._spectrogram(start_s, end_s, spectrogram_of)
            arrays.append(spectra)
        text = msgspec.json.encode(about)
        text += b" " * (-len(text) % 4)
        return b"".join([struct.pack("<I", len(text)), text, *(a.tobytes() for a in arrays)])

    def _happenings(self, start_s: float, end_s: float) -> dict[str, Any]:
        state = self.state
        triggers = state.triggers.between(start_s, end_s)
        found: dict[str, list[Any]] = {
            "episodes": state.episodes_between(start_s, end_s),
            "triggers": [[each.decided_s, each.subject, each.action] for each in triggers],
            "notes": [note for note in state.notes if start_s <= note[0] <= end_s],
            "gaps": [gap for gap in state.gaps.between(start_s, end_s, 1) if gap[0] <= end_s],
            "missed": [each for each in state.missed if each[1] <= end_s and each[2] >= start_s],
        }
        return {name: items[:_MOST_IN_VIEW] for name, items in found.items()}

    def _spectrogram(self, start_s: float, end_s: float, column: int) -> tuple[Any, display.Values]:
        middles_s = display.window_times(start_s, end_s)
        from_s, to_s = middles_s[0] - display.WINDOW_S, middles_s[-1] + display.WINDOW_S
        samples, rate_hz = self.signal.slow_signal(from_s, to_s, column)
        spectra = display.spectrogram(samples, rate_hz, middles_s - from_s)
        about = {
            "column": column,
            "first_s": float(middles_s[0]),
            "every_s": float(middles_s[1] - middles_s[0]),
            "step_hz": display.SPECTROGRAM_STEP_HZ,
            "shape": spectra.shape,
        }
        return about, spectra

    def listing(
        self, subject: str | None, show: str, page: int, at_s: float | None = None
    ) -> dict[str, Any]:
        """Return a page of episodes, the latest first, with the latest notes and missed ones.

        With `at_s`, it is the page of the last onset up to that time.
        """
        state = self.state
        wanted: list[Episode] = state.in_order
        if subject is not None:
            wanted = [each for each in wanted if each.subject == subject]
        if show == "unmarked":
            wanted = [each for each in wanted if each.verdict is None]
        elif show in ("retracted", "confirmed"):
            is_wanted = show == "retracted"
            wanted = [each for each in wanted if (each.step == "retracted") is is_wanted]
        if at_s is not None:
            page = (len(wanted) - bisect.bisect(wanted, at_s, key=lambda e: e.decided_s)) // PAGE
        page = min(page, max(0, len(wanted) - 1) // PAGE)
        stop = len(wanted) - page * PAGE
        return {
            "episodes": wanted[max(0, stop - PAGE) : stop][::-1],
            "total": len(wanted),
            "page": page,
            "pages": -(-len(wanted) // PAGE),
            "marks": sum(bool(each.verdict) for each in state.marked.values()) + len(state.missed),
            "notes": list(itertools.islice(reversed(state.notes), PAGE)),
            "missed": sorted(state.missed, key=lambda each: -each[1])[:PAGE],
        }

    def timeline(self, *, is_day: bool = False) -> dict[str, Any]:
        """Return what each animal did in the whole run, or in its last 24 hours."""
        now_s = self.state.now_s
        if is_day and now_s > DAY_S:
            return self._day.timeline(now_s, now_s, self._under_way())
        end_s = self.setup.duration_s or max(60.0, 2 ** (math.ceil(4 * math.log2(now_s + 1)) / 4))
        return self._whole.timeline(
            now_s, min(end_s, DAY_S) if is_day else end_s, self._under_way()
        )

    def _under_way(self) -> Iterator[Span]:
        for name, number in self._numbers.items():
            if name in self._blind_from_s:
                yield number, "unusable_s", self._blind_from_s[name], self.state.now_s
            for each in self.state.animals[name].open.values():
                if each.step == "confirmed":
                    yield number, "in_discharge_s", each.start_s, self.state.now_s
