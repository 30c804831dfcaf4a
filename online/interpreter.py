"""Keeping the garbage collector, and other threads, from holding up detection."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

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
