"""Keeping the garbage collector, other threads and other programs from holding up detection."""

import ctypes
import gc
import os
import platform
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_SWITCH_INTERVAL_S = 0.0002
_LOOK_EVERY_S = 1.0
_MOST_UNCOLLECTED = 20_000
_CHANGED = threading.Lock()


@contextmanager
def undisturbed() -> Iterator[None]:
    """Switch automatic collection off. Of runs that overlap, the first does so.

    Detection makes no cycles. If something else does, another thread collects them now and then,
    and looks only at what was made since the start.
    """
    if not _CHANGED.acquire(blocking=False):
        yield
        return
    before_s, was_enabled, ended = sys.getswitchinterval(), gc.isenabled(), threading.Event()
    was_frozen = gc.get_freeze_count()

    def tidy() -> None:
        while was_enabled and not ended.wait(_LOOK_EVERY_S):
            if gc.get_count()[0] > _MOST_UNCOLLECTED:
                gc.collect()

    gc.disable()
    gc.freeze()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    threading.Thread(target=tidy, name="garbage", daemon=True).start()
    try:
        yield
    finally:
        ended.set()
        sys.setswitchinterval(before_s)
        if not was_frozen:
            gc.unfreeze()
        if was_enabled:
            gc.enable()
        _CHANGED.release()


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
            attributes = struct.pack(
                "=IIQiIQQQ", 48, os.SCHED_OTHER, 0, os.nice(0), 0, _SLICE_NS, 0, 0
            )
            ctypes.CDLL(None).syscall(
                ctypes.c_long(call), ctypes.c_long(0), attributes, ctypes.c_long(0)
            )
    return None
