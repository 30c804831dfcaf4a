"""Making a recorded run's decisions again.

The samples decide most of them. The rest came from outside: when the loop was armed, whether a
sample was stale, and whether the device failed. Those are taken from the record.
"""

from collections import defaultdict, deque
from collections.abc import Iterable

from msgspec.structs import replace
from numpy.typing import ArrayLike

from online.calibration import Calibration
from online.events import Event, StatusEvent, TriggerEvent
from online.settings import Settings
from online.triggers.policy import Policy, Wish
from online.triggers.rig import Rig
from stream.info import Chunk, StreamInfo


class Rerun(Rig):
    """A rig that follows a record, and opens no device."""

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings,
        calibration: Calibration | None,
        recorded: Iterable[Event],
    ) -> None:
        super().__init__(info, without_targets(settings), calibration)
        self._switches: deque[tuple[int, str, bool]] = deque()
        self._triggers: defaultdict[tuple[str, int], deque[TriggerEvent]] = defaultdict(deque)
        for event in recorded:
            sample = round(event.decided_s * info.rate_hz)
            if event.subject not in self.subjects:
                continue
            if isinstance(event, TriggerEvent):
                self._triggers[event.subject, sample].append(event)
            elif isinstance(event, StatusEvent) and event.state in ("armed", "disarmed"):
                self._switches.append((sample, event.subject, event.state == "armed"))

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Cut the samples where the loop was armed or disarmed."""
        assert isinstance(chunk, Chunk) and chunk.first_sample is not None  # noqa: PT018
        samples, first, events = chunk.samples, chunk.first_sample, list[Event]()
        while len(samples):
            while self._switches and self._switches[0][0] <= self._next_sample:
                _, subject, armed = self._switches.popleft()
                (self.arm if armed else self.disarm)(subject)
            count = max(1, self._switches[0][0] - first) if self._switches else len(samples)
            events += super().process(Chunk(samples[:count], first))
            samples, first = samples[count:], first + count
        return events

    def _decide(self, policy: Policy, wish: Wish) -> TriggerEvent:
        earlier = self._triggers.get((policy.subject, wish.sample))
        if not earlier:
            return super()._decide(policy, wish)
        # A key can be pressed in the middle of a chunk, before its event is logged.
        then, armed = earlier.popleft(), policy.armed
        policy.armed = then.action != "disarmed"
        event = self._act(policy, wish, stale=then.reason == "stale")
        policy.armed = armed
        if (event.action, then.action) == ("delivered", "failed"):
            event = replace(event, action="failed", reason=then.reason)
        return replace(event, target=then.target)


def without_targets(settings: Settings) -> Settings:
    """Return settings that name no device."""
    animals = [each.changed(trigger={"target": None}) for each in settings.animals]
    return settings.changed(animals=animals, trigger={"target": None})
