"""Asking the system to run detection as soon as a sample comes, though other programs are busy."""

import ctypes
import os
import platform
import struct
import sys

_SET_ATTRIBUTES = {"x86_64": 314, "aarch64": 274}
_SLICE_NS = 100_000


def ask_for_prompt_wakeups() -> None:
    """Ask for the shortest time slice, for this thread and all that it starts from now on.

    From Linux 6.12, such a thread takes a busy core at once, and does not wait some milliseconds
    for its turn. It gets no more time for it, so this needs no privilege.
    """
    if sys.platform == "linux" and platform.machine() in _SET_ATTRIBUTES:
        if os.sched_getscheduler(0) != os.SCHED_OTHER:
            return
        attributes = struct.pack("=IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
        call = ctypes.c_long(_SET_ATTRIBUTES[platform.machine()])
        ctypes.CDLL(None).syscall(call, ctypes.c_long(0), attributes, ctypes.c_long(0))
