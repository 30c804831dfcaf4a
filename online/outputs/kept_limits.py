"""The counts behind the limits of stimulation, kept on disk so that they outlast a crash.

Detection cannot wait for the disk, so a stimulus is saved just after it has gone out. The next one
is refused until then. At most one for each animal can thus be missing from the file, and after a
crash each animal is taken to have had that one.
"""

import time
from pathlib import Path
from typing import Annotated, Any

import msgspec

from online.events import Event, StatusEvent, TriggerEvent
from online.outputs.background import BackgroundSink
from online.rig import Rig
from stream.errors import InputError, RunError, listing, notice
from stream.output import atomic, sync_folder
from stream.text import read_text

FILE = "limits.json"
FORMAT, VERSION = "spikewave limits", 1


class _Animal(msgspec.Struct, frozen=True):
    fired: Annotated[int, msgspec.Meta(ge=0)] = 0
    latest_s: tuple[float, ...] = ()
    """The Unix times of its latest stimuli and shams."""
    disarmed: bool = False
    """A person has disarmed it."""
    in_use: bool = False
    """A run that could stimulate it has not ended in order."""


class _Saved(msgspec.Struct, kw_only=True):
    format: str = FORMAT
    version: int = VERSION
    running: bool
    animals: dict[str, _Animal]


def read_limits(root: Path) -> _Saved:
    """Return what earlier runs have left under a root. What cannot be read is never taken as 0."""
    path = root / FILE
    if not path.exists():
        return _Saved(running=False, animals={})
    try:
        fields = msgspec.json.decode(read_text(path))
        if not isinstance(fields, dict) or fields.get("format") != FORMAT:
            raise ValueError(f"its format is not {FORMAT}")
        if fields.get("version") == VERSION:
            return msgspec.convert(fields, _Saved)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged, so the stimuli so far are not known: {error}. Restore it from a "
            "copy, or remove it to count from 0."
        ) from None
    raise InputError(f"{path} has version {fields.get('version')!r}. Upgrade spikewave to read it.")


class KeptLimits(BackgroundSink):
    """Gives a rig the counts of earlier runs, and saves them after each of its stimuli."""

    def __init__(self, root: Path, rig: Rig | None) -> None:
        self._root, earlier = root, read_limits(root)
        self.was_cut_off = earlier.running
        self._limits = rig.triggers.limits if rig else {}
        self._animals, now_s = dict(earlier.animals), time.time()
        unsure = [name for name, animal in earlier.animals.items() if animal.in_use]
        for name in unsure:
            old = self._animals[name]
            self._animals[name] = _Animal(old.fired + 1, (*old.latest_s, now_s), old.disarmed)
        if unsure:
            notice(
                f"The last run was cut off. To be safe, the limits of {listing(unsure)} count one "
                "stimulus more than was saved."
            )
        for name, limits in self._limits.items():
            animal = self._animals.setdefault(name, _Animal())
            limits.inherit(animal.fired, [max(0.0, now_s - at_s) for at_s in animal.latest_s])
            self._update(name)
        try:
            self._save(self._animals, running=True)
        except RunError as error:
            raise InputError(str(error)) from None
        super().__init__(str(root / FILE), lossless=True)

    @property
    def disarmed(self) -> list[str]:
        """The rig's animals that a person has disarmed, and not armed again."""
        return [name for name in self._limits if self._animals[name].disarmed]

    def __call__(self, event: Event) -> None:
        """Have the file written if an event changes it."""
        self._raise_failure()
        if event.subject not in self._limits:
            return
        if isinstance(event, TriggerEvent) and event.action in ("delivered", "sham", "failed"):
            self._update(event.subject)
        elif isinstance(event, StatusEvent) and event.state in ("armed", "disarmed"):
            if (event.details or {}).get("at_end"):
                return
            self._update(event.subject, disarmed=event.state == "disarmed")
        else:
            return
        self._offer(dict(self._animals), 0)

    def _update(self, name: str, *, disarmed: bool | None = None) -> None:
        limits, now_s = self._limits[name], time.time()
        latest_s = tuple(round(now_s - age_s, 3) for age_s in limits.ages_s())
        disarmed = self._animals[name].disarmed if disarmed is None else disarmed
        self._animals[name] = _Animal(limits.fired, latest_s, disarmed, in_use=True)

    def write(self, items: list[Any]) -> None:
        """Save the newest counts, and allow the next stimuli."""
        if items:
            self._save(items[-1], running=True)

    def release(self) -> None:
        """Save the last counts as complete."""
        for name in self._limits:
            self._update(name)
        ended = {n: msgspec.structs.replace(a, in_use=False) for n, a in self._animals.items()}
        self._save(ended, running=False)

    def _save(self, animals: dict[str, _Animal], *, running: bool) -> None:
        text = msgspec.json.format(msgspec.json.encode(_Saved(running=running, animals=animals)))
        with atomic(self._root / FILE) as partial:
            partial.write_bytes(text + b"\n")
        sync_folder(self._root)
        for name, limits in self._limits.items():
            limits.saved = animals[name].fired

    def _failure_message(self, cause: str) -> str:
        return f"The count of stimuli cannot be kept, so the run has stopped. {cause}"
