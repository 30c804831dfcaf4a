"""One connection for a source and a trigger device, where a rig accepts only one."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from stream.live import Closing

Connection = TypeVar("Connection", bound=Closing)

_OPEN: dict[Hashable, Any] = {}
_USERS: dict[Hashable, int] = {}
_LOCK = threading.RLock()


@contextmanager
def shared(identity: Hashable, connect: Callable[[], Connection]) -> Iterator[Connection]:
    """Use this process's connection of that identity. The first user opens it, the last closes."""
    with _LOCK:
        if identity not in _OPEN:
            _OPEN[identity], _USERS[identity] = connect(), 0
        _USERS[identity] += 1
        connection = _OPEN[identity]
    try:
        yield connection
    finally:
        with _LOCK:
            _USERS[identity] -= 1
            if not _USERS[identity]:
                del _USERS[identity]
                _OPEN.pop(identity).close()
