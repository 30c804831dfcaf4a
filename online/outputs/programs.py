"""Starting another program from a live run."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from typing import IO

_NICE = 19


def start_program(
    command: str | Sequence[str], stdin: IO[bytes] | int, stderr: IO[bytes], *, idle: bool = False
) -> "subprocess.Popen[bytes]":
    """Start it without a shell, and without the run's priority or the terminal's Ctrl-C.

    With `idle`, it only gets the time that nothing else wants.
    """
    if sys.platform == "win32":
        flags = subprocess.CREATE_NEW_PROCESS_GROUP | idle * subprocess.IDLE_PRIORITY_CLASS
        return subprocess.Popen(
            command, stdin=stdin, stdout=subprocess.DEVNULL, stderr=stderr, creationflags=flags
        )
    if sys.platform == "linux":
        with suppress(OSError):
            policy = os.sched_getscheduler(0) | os.SCHED_RESET_ON_FORK
            os.sched_setscheduler(0, policy, os.sched_getparam(0))
    # In a session of its own, Linux would give it half the processor, however low its priority.
    process = subprocess.Popen(
        command, stdin=stdin, stdout=subprocess.DEVNULL, stderr=stderr, process_group=0
    )
    if idle:
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, process.pid, _NICE)
    return process


def kill_program(process: "subprocess.Popen[bytes]") -> None:
    """End it and, except on Windows, whatever it has started."""
    with suppress(OSError):
        if sys.platform == "win32":
            process.kill()
        else:
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def last_line(stderr: IO[bytes]) -> str:
    """Return the end of what a program has written to a temporary file, and close that."""
    with stderr:
        stderr.seek(max(0, stderr.seek(0, os.SEEK_END) - 400))
        return "".join(stderr.read().decode(errors="replace").strip().splitlines()[-1:])
