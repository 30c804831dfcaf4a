"""Running the user's program for each alert."""

import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import IO, Any, NamedTuple

from online.events import Event
from online.outputs.background import BackgroundSink
from online.outputs.programs import kill_program, last_line, start_program
from stream.errors import InputError, notice

TIMEOUT_S = 60.0
IN_TURN_S = 2.0
"""An alert waits this long for the one before it, so that they usually arrive in order."""
AT_END_S = 5.0
_LOOK_EVERY_S = 0.1

Command = str | Sequence[str]


def split_command(command: Command) -> list[str]:
    """Split it as a shell would, and check that the program is there."""
    if not isinstance(command, str):
        words = list(command)
    elif shutil.which(command):  # A path, perhaps with spaces.
        words = [command]
    else:
        lexer = shlex.shlex(command, posix=True)
        lexer.whitespace_split, lexer.commenters = True, ""
        if sys.platform == "win32":
            lexer.escape = ""
        try:
            words = list(lexer)
        except ValueError:
            raise InputError(f"The command {command!r} has an open quote. Close it.") from None
    if not words or not (program := shutil.which(words[0])):
        raise InputError(
            f"The alert's program {''.join(words[:1])!r} is not found, or cannot be run. Give its "
            'full path, and put "python" before a script.'
        )
    if operators := sorted({"|", ">", ">>", "&&", ";"} & set(words)):
        raise InputError(
            f"The alert's command has {operators[0]}, but runs without a shell. Put it in a script."
        )
    return [program, *words[1:]]


class Sending(NamedTuple):
    """One run of the command."""

    process: "subprocess.Popen[bytes]"
    stderr: IO[bytes]
    started_at: float

    @classmethod
    def of(cls, words: Sequence[str], event: Event) -> "Sending":
        """Start it. Its input is a file, which unlike a pipe cannot fill up."""
        stderr = tempfile.TemporaryFile()  # noqa: SIM115
        with tempfile.TemporaryFile() as stdin:
            stdin.write(event.to_json().encode() + b"\n")
            stdin.seek(0)
            try:
                return cls(start_program(words, stdin, stderr), stderr, time.monotonic())
            except OSError:
                stderr.close()
                raise

    @property
    def age_s(self) -> float:
        """The seconds since its start."""
        return time.monotonic() - self.started_at

    def end(self) -> str | None:
        """Stop it if it still runs, and return what went wrong, if anything."""
        if hangs := self.process.poll() is None:
            kill_program(self.process)
        status, said = self.process.returncode, last_line(self.stderr)
        if hangs:
            return f"it was stopped after {self.age_s:.0f} s"
        return f"it ended with status {status}" + f" ({said})" * bool(said) if status else None


class AlertCommand(BackgroundSink):
    """Whatever the command does, the run goes on. `after` is called whenever it was started."""

    def __init__(self, command: Command | None, after: Callable[[], None]) -> None:
        self._words, self._after = command is not None and split_command(command), after
        self._waiting, self._running = deque[Event](), list[Sending]()
        super().__init__("the alert's command", lossless=False, every_s=_LOOK_EVERY_S)

    def write(self, items: list[Any]) -> None:
        """Start the command for the alerts whose turn has come, and see to those that run."""
        self._waiting += items
        for sending in list(self._running):
            if sending.process.poll() is not None or sending.age_s > TIMEOUT_S:
                self._running.remove(sending)
                _tell_of_failure(sending.end())
        if self._waiting and all(each.age_s > IN_TURN_S for each in self._running):
            self._start(self._waiting.popleft())
        if items:
            self._after()

    def _start(self, event: Event) -> None:
        try:
            self._running += [Sending.of(self._words, event)] if self._words else []
        except OSError as error:
            _tell_of_failure(str(error))

    def release(self) -> None:
        """Send what waits, and give it a few seconds."""
        deadline = time.monotonic() + AT_END_S
        while self._waiting and time.monotonic() < deadline - IN_TURN_S:
            self.write([])
            time.sleep(_LOOK_EVERY_S / 5)
        while self._waiting:
            self._start(self._waiting.popleft())
        while time.monotonic() < deadline and any(s.process.poll() is None for s in self._running):
            time.sleep(_LOOK_EVERY_S / 5)
        for sending in self._running:
            _tell_of_failure(sending.end())


def _tell_of_failure(cause: str | None) -> None:
    if cause:
        notice(f"An alert may not have been sent: {cause}. Try it with `spikewave check`.")
