"""Telling somebody who is not in the room that a run needs them, and when that is over."""

import hashlib
import os
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import msgspec

from online.events import StatusEvent
from online.outputs.alerts.troubles import Trouble
from stream.output import cache_folder

QUIET_S = 300.0
"""The least time between two alerts of one trouble."""
_QUIET_OF_EPISODES_S = 60.0
_VERSION = 1


class Told(msgspec.Struct):
    """What was last said of one trouble."""

    trouble: Trouble
    at_s: float
    """In Unix seconds."""
    is_open: bool = True
    returns: int = 0
    """How often it has come back, too soon to be told."""
    is_back: bool = False


class _Memory(msgspec.Struct):
    version: int
    told: dict[str, Told]


class Alerts:
    """Turns the troubles of the moment into `alert` and `alert_over` events, at a limited rate.

    With a `root`, it remembers them over a restart, so that a crash loop floods nobody. That memory
    is in the user's cache, since the root's own drive may be the trouble.
    """

    def __init__(self, root: Path | None) -> None:
        self.told: dict[str, Told] = {}
        self._path = None
        if root is not None:
            name = hashlib.sha256(os.fsencode(root.absolute())).hexdigest()[:32]
            self._path = cache_folder() / "alerts" / f"{name}.json"
            with suppress(OSError, ValueError):
                memory = msgspec.json.decode(self._path.read_bytes(), type=_Memory)
                self.told = memory.told if memory.version == _VERSION else {}
        self.inherited = {key: each.trouble for key, each in self.told.items() if each.is_open}
        """Those that an earlier process left open."""

    def review(self, troubles: Mapping[str, Trouble], time_s: float) -> Iterator[StatusEvent]:
        """Yield what is to be said now."""
        now_s = time.time()
        for key, trouble in troubles.items():
            told = self.told.get(key)
            if told and told.is_open and trouble.severity <= told.trouble.severity:
                continue
            # A run that ends has no later moment at which to say so.
            if told and trouble.kind != "run" and _is_too_soon(told, now_s):
                told.returns += not (told.is_open or told.is_back)
                told.is_back = not told.is_open
                continue
            self.told[key] = Told(trouble, now_s)
            yield alert_event("alert", trouble, trouble.message, time_s)
        for key in [key for key in self.told if key not in troubles]:
            told = self.told[key]
            told.is_back = False
            if told.is_open:
                told.is_open = False
                yield alert_event("alert_over", told.trouble, told.trouble.over, time_s)
            elif _is_too_soon(told, now_s):
                continue
            elif told.returns:
                times = "once" if told.returns == 1 else f"{told.returns} times"
                message = f"{told.trouble.over} It had come back {times} since the last alert."
                told.at_s, told.returns = now_s, 0
                yield alert_event("alert_over", told.trouble, message, time_s)
            else:
                del self.told[key]

    def save(self) -> None:
        """Remember what was told, if that is possible. Any thread may call this."""
        if self._path:
            with suppress(OSError):
                self._path.parent.mkdir(parents=True, exist_ok=True)
                self._path.write_bytes(msgspec.json.encode(_Memory(_VERSION, self.told)))


def _is_too_soon(told: Told, now_s: float) -> bool:
    quiet_s = _QUIET_OF_EPISODES_S if told.trouble.kind == "long_episode" else QUIET_S
    return abs(now_s - told.at_s) < quiet_s


def alert_event(state: str, trouble: Trouble, message: str, time_s: float) -> StatusEvent:
    """Return the event that the log and the command get."""
    at = time.strftime("%Y-%m-%d %H:%M:%S %z")
    details = {
        "kind": trouble.kind,
        "key": trouble.key,
        "time": at,
        "animals": list(trouble.animals),
    }
    subject = trouble.animals[0] if len(trouble.animals) == 1 else None
    return StatusEvent(
        subject=subject, state=state, message=message, details=details, decided_s=time_s
    )
