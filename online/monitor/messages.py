"""What the run and the monitor's process tell each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, Any, Literal

import msgspec

from online.events import StatusEvent
from stream.info import StreamInfo

Time = Annotated[float, msgspec.Meta(ge=0, le=1e9)]


@dataclass(frozen=True)
class Setup:
    """What the monitor knows of a run from its start."""

    title: str
    info: StreamInfo
    members: dict[str, tuple[str, ...]]
    """Each animal's channels, in the order of the evidence."""
    can_arm: bool
    is_recorded: bool
    policies: Sequence[str] = ()
    """For each animal, what arming it means."""
    in_dry_run: Sequence[str] = ()
    start_time: datetime | None = None
    """The clock time of the first sample, where it is known."""
    duration_s: float | None = None
    archive: Callable[[], Any] | None = None
    """In a replay, opens the recording, so that no samples need be sent."""
    keeps_marks: bool = False
    """A log holds them. If none does, they are saved at the end."""


class _Action(msgspec.Struct, tag_field="do", tag=str.lower, forbid_unknown_fields=True):
    """A request of the page."""


class Arm(_Action):
    """Allow triggers for one animal, or for all. The user must have confirmed it."""

    confirmed: Literal[True]
    subject: str | None = None


class Disarm(_Action):
    """Forbid triggers for one animal, or for all."""

    subject: str | None = None


class Note(_Action):
    """A user's remark for the log, about the signal time `at_s` if that is given."""

    text: Annotated[str, msgspec.Meta(min_length=1, max_length=1000)]
    at_s: Time | None = None


class Mark(_Action):
    """A verdict on an episode. "none" takes it back."""

    id: int
    verdict: Literal["right", "wrong", "none"]


class Missed(_Action):
    """A discharge that the detector did not find."""

    subject: str
    start_s: Time
    end_s: Time
    undo: bool = False


class View(_Action):
    """A change to how a page shows the run, for the log."""

    setting: Literal[
        "paused",
        "span_s",
        "row_size",
        "channels",
        "sound",
        "high_pass_hz",
        "low_pass_hz",
        "notch_hz",
        "inverted",
        "spectrogram",
    ]
    value: bool | float | Annotated[list[int], msgspec.Meta(max_length=1024)]


Action = Arm | Disarm | Note | Mark | Missed | View


def event_of(action: Note | Mark | Missed | View) -> StatusEvent:
    """Return the event that logs an action. The run fills in when it came."""
    fields: dict[str, Any]
    match action:
        case Note():
            fields = {"state": "note", "message": action.text, "start_s": action.at_s}
        case Mark():
            message = f"#{action.id} is marked {action.verdict}.".replace("marked none", "unmarked")
            fields = {"state": "mark", "message": message, "id": action.id}
            fields["details"] = {"verdict": action.verdict}
        case Missed():
            span = f"{action.start_s:.2f} to {action.end_s:.2f} s"
            fields = {
                "state": "mark",
                "message": f"{span} is {'un' * action.undo}marked as missed.",
            }
            fields |= {"subject": action.subject, "start_s": action.start_s, "end_s": action.end_s}
            fields["details"] = {"verdict": "none" if action.undo else "missed"}
        case View():
            fields = {"state": "view", "message": f"A page changed its {action.setting}."}
            fields["details"] = {action.setting: action.value}
    return StatusEvent(decided_s=0.0, **fields)
