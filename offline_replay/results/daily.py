"""Giving each finished day of a long run its tables and report, in a process of its own."""

import math
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

from online.outputs.programs import kill_program, last_line, start_program
from online.outputs.run_folder import RESULTS
from stream.errors import InputError, RunError, notice
from stream.live import WAKE_S, Closing


class DailyResults(Closing):
    """Writes the results of each folder that it is called with into `results` in that folder.

    Give it to a `Pipeline` as `on_folder`. It does one folder at a time, at the lowest priority,
    and a failure is only a notice. `close` stops at once: a later run does what is missing.

    Examples
    --------
    >>> with DailyResults() as results:
    ...     with Pipeline("lsl:rack", record_root="rack", on_folder=results) as pipeline:
    ...         pipeline.run()
    ...     results.wait()
    """

    def __init__(self) -> None:
        self._waiting: list[Path] = []
        self._changed = threading.Condition()
        self._is_working = self._is_awaited = self._is_closed = False
        self._thread = threading.Thread(target=self._work, name="daily results", daemon=True)
        self._thread.start()

    def __call__(self, folder: Path) -> None:
        """Queue a recorded run.

        Parameters
        ----------
        folder
            Its folder.
        """
        with self._changed:
            self._waiting += [folder] * (folder not in self._waiting)
            self._changed.notify_all()

    @property
    def is_busy(self) -> bool:
        """Some folder has yet to get its results."""
        with self._changed:
            return bool(self._waiting) or self._is_working

    def wait(self, timeout_s: float = math.inf) -> None:
        """Return once all that was queued is done, which from now on has ordinary priority.

        Parameters
        ----------
        timeout_s
            The longest wait, in seconds. By default, there is no limit.
        """
        deadline = time.monotonic() + timeout_s
        with self._changed:
            self._is_awaited = True
            while self.is_busy and not self._is_closed and time.monotonic() < deadline:
                self._changed.wait(WAKE_S)

    def close(self) -> None:
        """Stop, also in the middle of a folder."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._thread.join()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._is_working = False
                self._changed.wait_for(lambda: self._waiting or self._is_closed)
                if self._is_closed:
                    return
                folder, self._is_working = self._waiting.pop(0), True
            try:
                cause = self._write(folder)
            except OSError as error:
                cause = str(error)
            if cause:
                notice(f"{folder} has no results yet: {cause} Its recording is not affected.")

    def _write(self, folder: Path) -> str | None:
        command = [sys.executable, "-P", "-m", __name__, str(folder.absolute())]
        with tempfile.TemporaryFile() as stderr:
            idle = not self._is_awaited
            process = start_program(command, subprocess.DEVNULL, stderr, idle=idle)
            with self._changed:
                while process.poll() is None:
                    # A priority cannot be raised without a permission, so the work starts anew.
                    if self._is_closed or (idle and self._is_awaited):
                        kill_program(process)
                        self._waiting.insert(0, folder)
                        return None
                    self._changed.wait(WAKE_S)
            status = process.returncode
            return (last_line(stderr) or f"It ended with status {status}.") if status else None


def write_results(folder: Path) -> None:
    """Write what `replay FOLDER --out` does, from the folder's own log."""
    from offline_replay.results.result import Results
    from offline_replay.run_config import RunConfig
    from online.config import Settings

    Results.of(folder, RunConfig(Settings(), changes={})).save(folder / RESULTS)


if __name__ == "__main__":
    try:
        write_results(Path(sys.argv[1]))
    except (InputError, RunError) as failure:
        sys.exit(str(failure))
