"""Events, and their JSON form. Fields may be added, but never removed or redefined."""

from collections.abc import MutableSequence
from typing import Any, Literal, TypeVar

import msgspec

SCHEMA = 1

EpisodeType = Literal["onset", "confirmed", "offset", "retracted"]
TriggerAction = Literal["delivered", "sham", "disarmed", "failed", "suppressed"]


class Event(msgspec.Struct, frozen=True, kw_only=True):
    """Something that a run reports. Every event has these fields; those that do not apply are None.

    Times in seconds are signal time: they count from the first sample, and gaps count too.

    Attributes
    ----------
    schema
        The version of the event format, which is 1.
    seq
        Counts a run's events from 0 without holes, so that a subscriber can tell a loss.
    type
        What happened, such as "onset" or "trigger". Each subclass has its own types.
    id
        The episode's number, shared by all its events.
    detector
        The detector that found the episode, such as "swd".
    kind
        What it found, such as "swd" or "spike". The kind is final in the `offset`.
    subject
        The animal.
    channel
        The channel that it is about. In an episode, this is the channel that led.
    start_s, end_s
        The estimated start and end, in seconds.
    decided_s
        The time of the last sample that the decision needed, in seconds.
    latency_ms
        Live only: the milliseconds from that sample's arrival to this event.
    source_time_s
        Live only: that sample's timestamp, in seconds on the sender's clock.
    transport_age_ms
        Live only: the milliseconds from that timestamp to the sample's arrival.
    """

    schema: int = SCHEMA
    seq: int = 0
    type: str
    id: int | None = None
    detector: str | None = None
    kind: str | None = None
    subject: str | None = None
    channel: str | None = None
    start_s: float | None = None
    end_s: float | None = None
    decided_s: float
    latency_ms: float | None = None
    source_time_s: float | None = None
    transport_age_ms: float | None = None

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
    """A step in an episode: `onset`, then `confirmed` and `offset`, or else `retracted`.

    A brief event, such as one spike, is a lone `offset`. Only an `offset` has the measures from
    `duration_s` to `peak_power`, and each detector gives only some. `Event` has the other fields.

    Attributes
    ----------
    reason
        Why it was closed: "ended", "no_rhythm", "bad_signal", "gap" or "end_of_stream".
    duration_s
        The seconds from `start_s` to `end_s`.
    spike_count
        The number of spikes. For `hfo`, it is the number of upward crossings.
    frequency_hz
        The spikes per second. For `ridge`, it is the ridge's mean frequency, in hertz.
    amplitude
        The size, in the channel's unit. For `swd`, it is the mean peak-to-peak size of a cycle.
    min_frequency_hz, max_frequency_hz
        For `ridge`: the ridge's lowest and highest frequency, in hertz.
    peak_power
        For `ridge`: the ridge's highest power, in the channel's unit squared per hertz.
    confidence
        From 0 to 1: the network's highest so far in this episode. Other methods give none.
    """

    type: EpisodeType
    id: int
    detector: str
    kind: str
    subject: str
    channel: str
    start_s: float
    reason: str | None = None
    duration_s: float | None = None
    spike_count: int | None = None
    frequency_hz: float | None = None
    amplitude: float | None = None
    min_frequency_hz: float | None = None
    max_frequency_hz: float | None = None
    peak_power: float | None = None
    confidence: float | None = None

    @property
    def is_brief(self) -> bool:
        """Its kind comes too often to list, or to count as time in discharge."""
        return self.kind in ("spike", "abnormal", "rhythmic", "hfo")


class GapEvent(Event, frozen=True, kw_only=True):
    """Samples are missing from the stream.

    `Event` has the other fields.

    Attributes
    ----------
    start_s, end_s
        The start and end of the missing stretch, in seconds.
    """

    type: Literal["gap"] = "gap"
    start_s: float
    end_s: float


class QualityEvent(Event, frozen=True, kw_only=True):
    """A channel stops being usable, or is usable again, from `start_s` on.

    `Event` has the other fields.

    Attributes
    ----------
    state
        "flat" (unchanging, NaN or infinite for 0.2 s), "railed" (on its extreme value for 50 ms) or
        "good".
    """

    type: Literal["quality"] = "quality"
    state: str


class StatusEvent(Event, frozen=True, kw_only=True):
    """News of the run or its stream.

    `Event` has the other fields.

    Attributes
    ----------
    state
        One word for the news, such as "started", "armed", "stalled", "finished" or "failed".
    message
        The news, written for a person.
    details
        Further values by name, if there are any. For example, "started" has the settings.
    """

    type: Literal["status"] = "status"
    state: str
    message: str
    details: dict[str, Any] | None = None


class TriggerEvent(Event, frozen=True, kw_only=True):
    """A decision of the trigger policy.

    `Event` has the other fields. A random stimulus belongs to no episode, and so has no `id`.

    Attributes
    ----------
    action
        "delivered": it is handed to the device, if there is one. "sham", "disarmed" or
        "suppressed": nothing is sent. "failed": it is not sent, or not known to be.
    reason
        Why it is suppressed, such as "refractory", or why it failed.
    cause
        What asked for it: "onset", "confirmed", "repeat" or "random". `send_test_pulse` gives
        "test".
    target
        The animal's device, or "function" for a Python function. It is None in a dry run.
    phase_deg, due_s
        With the setting `phase_deg`: the phase aimed at, and the signal time at which the stimulus
        is meant to land.
    by_clock
        It is suppressed by a limit in wall time, which signal time would have allowed.
    """

    type: Literal["trigger"] = "trigger"
    subject: str
    action: TriggerAction
    reason: str | None = None
    cause: str
    target: str | None = None
    phase_deg: float | None = None
    due_s: float | None = None
    by_clock: bool = False


class MarkerEvent(Event, frozen=True, kw_only=True):
    """A TTL line of the source changed at `start_s`.

    `Event` has the other fields.

    Attributes
    ----------
    line
        The line's number, from 1.
    high
        True if the line went high, and False if it went low.
    """

    type: Literal["marker"] = "marker"
    start_s: float
    line: int
    high: bool


class Spread(msgspec.Struct, frozen=True):
    """A distribution of delays.

    Attributes
    ----------
    count
        The number of delays measured.
    p50_ms, p95_ms, p99_ms
        The median and the 95th and 99th percentiles, in milliseconds, to within 0.5%.
    worst_ms
        The longest delay, in milliseconds.
    """

    count: int
    p50_ms: float
    p95_ms: float
    p99_ms: float
    worst_ms: float


class LatencyEvent(Event, frozen=True, kw_only=True):
    """The timing of a live run's chunks, reported for every 5 s of signal and at the end.

    `Event` has the other fields.

    Attributes
    ----------
    final
        True if it covers the whole run. Otherwise it covers the chunks since the last report.
    processing
        The delays from a chunk's arrival to the end of its processing. None without chunks.
    transport_age
        The delays from the timestamp of a chunk's last sample to its arrival. None if unknown.
    real_time_factor
        Seconds of signal per second spent on processing. None without chunks.
    """

    type: Literal["latency"] = "latency"
    final: bool
    processing: Spread | None
    transport_age: Spread | None
    real_time_factor: float | None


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


def denial_of(trigger: TriggerEvent, reason: str) -> StatusEvent:
    """Return the event that takes `delivered` back, when a device has ignored a trigger."""
    at_s = trigger.decided_s
    return StatusEvent(
        id=trigger.id,
        subject=trigger.subject,
        state="trigger_ignored",
        message=f"The trigger of {trigger.subject} at {at_s:.2f} s was ignored: {reason}.",
        details={"trigger_s": at_s, "cause": trigger.cause, "reason": reason},
        decided_s=at_s,
    )


def take_back(triggers: MutableSequence[TriggerEvent], denial: StatusEvent) -> TriggerEvent | None:
    """Turn the trigger that a device has ignored into a failed one, and return that."""
    details = denial.details or {}
    for place in reversed(range(len(triggers))):
        trigger = triggers[place]
        is_meant = (trigger.subject, trigger.decided_s) == (
            denial.subject,
            details.get("trigger_s"),
        )
        if is_meant and trigger.action == "delivered":
            reason = details.get("reason")
            triggers[place] = msgspec.structs.replace(trigger, action="failed", reason=reason)
            return triggers[place]
    return None
