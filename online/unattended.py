"""What a run needs to go on with nobody in the room: its root folder, patience, and alerts."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from online.config import Settings
from online.engine import BaseEngine
from online.events import Event, StatusEvent
from online.outputs.alerts import QUIET_S, Alerts
from online.outputs.alerts.command import AlertCommand, Command
from online.outputs.alerts.troubles import (
    Trouble,
    Troubles,
    disk_trouble,
    run_trouble,
    source_trouble,
)
from online.outputs.kept_limits import read_limits
from online.outputs.recorder import BaseRecorder
from online.outputs.run_folder import HEADER
from stream.errors import InputError, RunError, Unreachable, notice
from stream.live import RETRY_S, Closing, Opened
from stream.locks import InUseError, locked
from stream.output import make_folder
from stream.text import StrPath

LOOK_S = 10.0
"""Something that is waited for without end is missed aloud after this long."""
PROOF_S = 20.0
"""The signal after a restart that shows whether an earlier trouble is over."""
_REVIEW_EVERY_S = 0.25


def hold_root(root: StrPath, stack: ExitStack) -> Path:
    """Make or check the folder of a long run, and keep other runs out of it."""
    if Path(root, HEADER).exists():
        raise InputError(f"{root} is one recorded run. Give the folder that is to hold the days.")
    stack.enter_context(locked(path := make_folder(root), is_folder=True))
    read_limits(path)
    return path


def wait_for(open_it: Callable[[], Opened], wait_s: float, watch: "Watch | None") -> Opened:
    """Open something. If the wait has no end, try until it is there, and say what is missing."""
    began_at, is_told = time.monotonic(), False
    while True:
        try:
            return open_it()
        except Unreachable as error:
            if wait_s < math.inf:
                raise
            cause = str(error).replace(", or wait longer with --wait", "")
            if not is_told:
                is_told = True
                notice(f"{cause} Waiting, without a limit.")
            if watch and time.monotonic() - began_at >= 0.9 * LOOK_S:
                watch.miss(cause)
        time.sleep(RETRY_S)


class Watch(Closing):
    """Raises a run's alerts, also before it has a source and when it cannot start."""

    def __init__(
        self,
        settings: Settings,
        root: StrPath | None,
        command: Command | None,
        long_episode_s: float,
    ) -> None:
        if not 0 < long_episode_s < math.inf:
            raise InputError(f"long_episode_s is {long_episode_s!r}. Give a positive number.")
        self._animals = [each.subject for each in settings.each_animal]
        if settings.per_channel:
            self._animals = list(map(str, settings.channels or ["all animals"]))
        self._long_episode_s, self._reviewed_at = long_episode_s, (-math.inf, -math.inf)
        self._alerts = Alerts(None if root is None else Path(root))
        self._doubtful = dict(self._alerts.inherited)
        """They count as present until the run has had the time to show otherwise."""
        self._command = AlertCommand(command, self._alerts.save)

    def close(self) -> None:
        """Send what is left to send."""
        self._command.close()

    def __exit__(self, *failure: object) -> None:
        # If another run has the root, the animals are being watched.
        if isinstance(failure[1], InputError | RunError) and not isinstance(failure[1], InUseError):
            self._tell_unlogged(run_trouble(self._animals, f"cannot start. {failure[1]}"))
        self.close()

    def miss(self, cause: str) -> None:
        """Tell of a source or device that has not appeared."""
        self._tell_unlogged(source_trouble(self._animals, cause))

    def _tell_unlogged(self, trouble: Trouble) -> None:
        self._doubtful[trouble.key] = trouble
        for event in self._alerts.review(self._doubtful, 0.0):
            self._command(event)

    def follow(
        self, engine: BaseEngine, recorder: BaseRecorder | None, *, was_cut_off: bool
    ) -> None:
        """Begin to watch a run that has its source."""
        self._engine, self._recorder, self._animals = engine, recorder, list(engine.subjects)
        self._troubles = Troubles(engine.members, self._long_episode_s)
        self._doubtful.pop("source", None)
        for key in [key for key, trouble in self._doubtful.items() if trouble.kind == "device"]:
            self._troubles.standing[key] = self._doubtful.pop(key)
        if was_cut_off:
            what = "was cut off, as by a crash or a power cut, and has started again."
            self._doubtful["run"] = run_trouble(self._animals, what, goes_on=True)

    def __call__(self, event: Event) -> None:
        """Take one of the run's events. Its alerts go to the command."""
        if isinstance(event, StatusEvent) and event.state in ("alert", "alert_over"):
            self._command(event)
        else:
            self._troubles.take(event)

    def news(self, failure: BaseException | None = None) -> list[StatusEvent]:
        """Return the alerts that are due, with one for a `failure` that ends the run."""
        now = time.monotonic(), self._engine.time_s
        if (
            not failure
            and max(now[0] - self._reviewed_at[0], now[1] - self._reviewed_at[1]) < _REVIEW_EVERY_S
        ):
            return []
        self._reviewed_at = _, time_s = now
        if self._doubtful and time_s > PROOF_S:
            # A run counts as mended only when another failure could be told at once.
            may_be_open = ("run",) if time_s < QUIET_S else ()
            self._doubtful = {k: each for k, each in self._doubtful.items() if k in may_be_open}
        present = [*self._troubles.present(time_s), *filter(None, [self._disk(time_s)])]
        present += [run_trouble(self._animals, f"has stopped. {failure}")] if failure else []
        return list(self._alerts.review(self._doubtful | {t.key: t for t in present}, time_s))

    def _disk(self, time_s: float) -> Trouble | None:
        if not (recorder := self._recorder) or not recorder.stored_bytes:
            return None
        info = self._engine.info
        bytes_per_s = max(4 * len(info.channels) * info.rate_hz, recorder.stored_bytes / time_s)
        return disk_trouble(self._animals, recorder.folder, recorder.free_bytes, bytes_per_s)
