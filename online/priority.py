"""Asking Linux to run detection as soon as a sample comes, though other programs are busy."""

import ctypes
import os
import platform
import struct
import sys
from contextlib import suppress

_SET_ATTRIBUTES = {"x86_64": 314, "aarch64": 274}
_SLICE_NS = 100_000
_PRIORITY = 10


def ask_for_prompt_wakeups(*, real_time: bool = False) -> None:
    """Ask on behalf of this thread and all that it starts from now on.

    Real-time priority needs a permission. Failing that, it asks for the shortest time slice, which
    needs none, and from Linux 6.12 gets a thread its turn sooner.
    """
    if sys.platform == "linux" and os.sched_getscheduler(0) == os.SCHED_OTHER:
        if real_time:
            with suppress(OSError):
                return os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_PRIORITY))
        if call := _SET_ATTRIBUTES.get(platform.machine()):
            own = struct.pack("=IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0)
            ctypes.CDLL(None).syscall(ctypes.c_long(call), ctypes.c_long(0), own, ctypes.c_long(0))
    return None
