"""Events, and their JSON form. Fields may be added, but never removed or redefined."""

from typing import Any, Literal, TypeVar

import msgspec

SCHEMA = 1

EpisodeType = Literal["onset", "confirmed", "offset", "retracted"]
TriggerAction = Literal["delivered", "sham", "disarmed", "failed", "suppressed"]


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """The fields that every event has; those that do not apply to it are None."""

    schema: int = SCHEMA
    seq: int = 0
    """Counts a run's events without holes, so that a subscriber can tell a loss."""
    type: str
    id: int | None = None
    """Shared by the events of one episode."""
    detector: str | None = None
    kind: str | None = None
    subject: str | None = None
    channel: str | None = None
    """The channel that led."""
    start_s: float | None = None
    end_s: float | None = None
    decided_s: float
    """The signal time of the last sample that the decision needed."""
    latency_ms: float | None = None
    """Live only: from that sample's arrival to this event."""
    source_time_s: float | None = None
    """Live only: that sample's timestamp, on the sender's clock."""
    transport_age_ms: float | None = None
    """Live only: from that timestamp to the sample's arrival."""

    @property
    def time_s(self) -> float:
        """The moment that it is about: its start if it has one."""
        return self.decided_s if self.start_s is None else self.start_s

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain Python values."""
        return dict(msgspec.to_builtins(self))

    def to_json(self) -> str:
        """Return one line of JSON, without a line end."""
        return msgspec.json.encode(self).decode()


class EpisodeEvent(Event, frozen=True, kw_only=True):
    """A step in an episode: `onset`, then `confirmed` and `offset`, or else `retracted`."""

    type: EpisodeType
    id: int
    detector: str
    kind: str
    subject: str
    channel: str
    start_s: float
    reason: str | None = None
    """Why it was closed: "ended", "no_rhythm", "bad_signal", "gap" or "end_of_stream"."""
    duration_s: float | None = None
    spike_count: int | None = None
    frequency_hz: float | None = None
    amplitude: float | None = None
    """In the channel's unit. For `swd`, the mean peak-to-peak size of a cycle."""
    min_frequency_hz: float | None = None
    max_frequency_hz: float | None = None
    peak_power: float | None = None
    confidence: float | None = None
    """From 0 to 1: the network's highest so far in this episode. Other methods give none."""

    @property
    def is_brief(self) -> bool:
        """Its kind comes too often to list, or to count as time in discharge."""
        return self.kind in ("spike", "abnormal", "rhythmic", "hfo")


class GapEvent(Event, frozen=True, kw_only=True):
    """Samples are missing from `start_s` to `end_s`."""

    type: Literal["gap"] = "gap"
    start_s: float
    end_s: float


class QualityEvent(Event, frozen=True, kw_only=True):
    """A channel stopped being usable, or is usable again."""

    type: Literal["quality"] = "quality"
    state: str
    """ "flat" (unchanging, NaN or infinite), "railed" or "good"."""


class StatusEvent(Event, frozen=True, kw_only=True):
    """News of the run or its stream."""

    type: Literal["status"] = "status"
    state: str
    message: str
    details: dict[str, Any] | None = None


class TriggerEvent(Event, frozen=True, kw_only=True):
    """A decision of the trigger policy."""

    type: Literal["trigger"] = "trigger"
    subject: str
    action: TriggerAction
    reason: str | None = None
    """Why it was suppressed, or failed."""
    cause: str
    """ "onset", "confirmed", "repeat" or "random"."""
    target: str | None = None
    """None in a dry run."""


class MarkerEvent(Event, frozen=True, kw_only=True):
    """A TTL line of the source changed at `start_s`."""

    type: Literal["marker"] = "marker"
    start_s: float
    line: int
    high: bool


class Spread(msgspec.Struct, frozen=True):
    """A distribution of delays."""

    count: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    worst_ms: float


class LatencyEvent(Event, frozen=True, kw_only=True):
    """Timing of the chunks since the last such event, or of the whole run if `final`."""

    type: Literal["latency"] = "latency"
    final: bool
    processing: Spread | None
    """From a chunk's arrival to the end of its processing."""
    transport_age: Spread | None
    real_time_factor: float | None
    """Seconds of signal per second spent on processing."""


AnyEvent = TypeVar("AnyEvent", bound=Event)

_CLASSES: dict[str, type[Event]] = {
    **dict.fromkeys(("onset", "confirmed", "offset", "retracted"), EpisodeEvent),
    "trigger": TriggerEvent,
    "marker": MarkerEvent,
    "gap": GapEvent,
    "quality": QualityEvent,
    "status": StatusEvent,
    "latency": LatencyEvent,
}


def parse_event(text: str | bytes) -> Event:
    """Read one event from its JSON; raise ValueError if it is none."""
    fields = msgspec.json.decode(text)
    if not isinstance(fields, dict) or "schema" not in fields:
        raise ValueError("it has no `schema` field")
    if fields["schema"] != SCHEMA:
        raise ValueError(f"its schema is {fields['schema']!r}, from a newer spikewave")
    return msgspec.convert(fields, _CLASSES.get(str(fields.get("type")), Event))
