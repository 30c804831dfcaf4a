"""The answers to a page's questions."""

import itertools
import math
import struct
from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np

from online.events import Event
from online.monitor.history import Evidence, LiveSignal, StoredSignal
from online.monitor.messages import Setup
from online.monitor.state import Episode, MonitorState

PAGE = 50
TIMELINE_BINS = 400
_MOST_IN_VIEW = 2000


class Board:
    """Holds all that is known of one run."""

    def __init__(self, setup: Setup) -> None:
        self.setup, self.state, self.evidence = setup, MonitorState(), Evidence(setup)
        self.signal = StoredSignal(setup.archive()) if setup.archive else LiveSignal(setup)

    def add_events(self, events: Sequence[Event]) -> None:
        """Take the run's next events."""
        for event in events:
            closed = self.state.add(event)
            if closed and isinstance(self.signal, LiveSignal):
                column = self.setup.info.channels.index(closed.channel)
                self.signal.keep(closed.start_s, max(closed.end_s or 0, closed.decided_s), column)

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
            "latency": state.latency,
            "gaps": state.tally.gaps,
            "gap_s": state.tally.gap_s,
            "animals": list(itertools.starmap(self._animal, enumerate(self.setup.members))),
        }

    def _animal(self, index: int, name: str) -> dict[str, Any]:
        animal, evidence = self.state.animals[name], float(self.evidence.latest[index])
        confirmed = [each for each in animal.open.values() if each.step == "confirmed"]
        state = "discharge" if confirmed else "onset" if animal.open else "watching"
        if len(animal.bad) >= len(self.setup.members[name]):
            state = "no signal"
        elif state == "watching" and math.isnan(evidence):
            state = "warming up"
        so_far_s = sum(self.state.now_s - each.start_s for each in confirmed)
        return {
            "state": state,
            "bad": animal.bad,
            "armed": animal.armed,
            "withheld": animal.withheld,
            "counts": self.state.tally.counts[name],
            "in_discharge_s": self.state.tally.in_discharge_s[name] + so_far_s,
        }

    def frame(self, end_s: float | None, span_s: float, bins: int, columns: list[int]) -> bytes:
        """Return the length of some JSON, that JSON, and then float32 traces and evidence."""
        state, step_s = self.state, span_s / bins
        # Bins keep their place in time, or the traces would shimmer as they scroll.
        last = math.ceil((state.now_s if end_s is None else end_s) / step_s)
        edges_s = np.arange(last - bins, last + 1, dtype=np.float64) * step_s
        start_s, end_s = float(edges_s[0]), float(edges_s[-1])
        shown = {self.setup.info.channels[column] for column in columns}
        animals = [i for i, names in enumerate(self.setup.members.values()) if shown & set(names)]
        first_s, every_s, evidence = self.evidence.between(start_s, end_s, animals)

        def overlaps(first: float, final: float | None) -> bool:
            return first <= end_s and (final is None or final >= start_s)

        def some(items: Any) -> list[Any]:
            return list(itertools.islice(items, _MOST_IN_VIEW))

        about = {
            "status": self.status(),
            "start_s": start_s,
            "end_s": end_s,
            "evidence": {
                "animals": animals,
                "first_s": first_s,
                "every_s": every_s,
                "count": evidence.shape[1],
            },
            "episodes": some(
                e
                for e in state.episodes.values()
                if overlaps(e.start_s, e.end_s and max(e.end_s, e.decided_s))
            ),
            "triggers": some(
                [t.decided_s, t.subject, t.action]
                for t in state.triggers
                if start_s <= t.decided_s <= end_s
            ),
            "notes": some(note for note in state.notes if start_s <= note[0] <= end_s),
            "gaps": some(gap for gap in state.gaps if overlaps(*gap)),
            "missed": some(each for each in state.missed if overlaps(*each[1:])),
        }
        text = msgspec.json.encode(about)
        text += b" " * (-len(text) % 4)
        traces = self.signal.traces(edges_s, columns).tobytes() if columns else b""
        return struct.pack("<I", len(text)) + text + traces + evidence.tobytes()

    def listing(self, subject: str | None, show: str, page: int) -> dict[str, Any]:
        """Return a page of episodes, the latest first, with the latest notes and missed ones."""

        def is_wanted(each: Episode) -> bool:
            if subject not in (None, each.subject):
                return False
            is_retracted = each.step == "retracted"
            tests = {"retracted": is_retracted, "confirmed": not is_retracted}
            return (tests | {"unmarked": each.verdict is None}).get(show, True)

        state = self.state
        wanted = list(filter(is_wanted, reversed(state.episodes.values())))
        page = min(page, max(0, len(wanted) - 1) // PAGE)
        return {
            "episodes": wanted[page * PAGE : (page + 1) * PAGE],
            "total": len(wanted),
            "page": page,
            "pages": -(-len(wanted) // PAGE),
            "marks": sum(bool(each.verdict) for each in state.marked.values()) + len(state.missed),
            "notes": list(itertools.islice(reversed(state.notes), PAGE)),
            "missed": sorted(state.missed, key=lambda each: -each[1])[:PAGE],
        }

    def timeline(self) -> dict[str, Any]:
        """Return, for each animal, a digit for each bin: 1 discharge, 2 stimulus, 4 gap, added."""
        state = self.state
        total_s = self.setup.duration_s or max(
            60.0, 2 ** (math.ceil(4 * math.log2(state.now_s + 1)) / 4)
        )
        rows = {name: np.zeros(TIMELINE_BINS + 1, np.uint8) for name in self.setup.members}

        def paint(name: str, start_s: float, end_s: float, flag: int) -> None:
            first, last = (int(each / total_s * TIMELINE_BINS) for each in (start_s, end_s))
            rows[name][first : last + 1] |= flag

        for each in state.episodes.values():
            if each.step in ("confirmed", "offset"):
                paint(each.subject, each.start_s, each.end_s or state.now_s, 1)
        for trigger in state.triggers:
            if trigger.action == "delivered":
                paint(trigger.subject, trigger.decided_s, trigger.decided_s, 2)
        for name, gap in itertools.product(rows, state.gaps):
            paint(name, *gap, 4)
        return {
            "total_s": total_s,
            "rows": [(row[:-1] + ord("0")).tobytes().decode() for row in rows.values()],
        }
