"""Keeping a second run away from an output. The system frees a lock however its process ends."""

import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from stream.errors import InputError
from stream.text import name_key

if sys.platform == "win32":
    import msvcrt
else:
    import fcntl


class InUseError(InputError):
    """Another run has an output."""


def in_use(path: Path) -> InUseError:
    """Refuse an output that another run has."""
    return InUseError(f"Another run is writing {path}. Wait for it, or choose another name.")


def try_lock(handle: int) -> bool:
    """Lock an open file, unless another has. Windows itself lets nobody move an open file."""
    if sys.platform != "win32":
        try:
            fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        except OSError:  # Some network drives have no locks.
            pass
    return True


@contextmanager
def locked(path: Path, *, is_folder: bool = False) -> Iterator[None]:
    """Hold a hidden file beside an output, or in its folder. That also proves it writable."""
    digest = hashlib.sha256(os.fsencode(name_key(path.name))).hexdigest()[:12]
    lock = path / ".spikewave.lock" if is_folder else path.with_name(f".spikewave-{digest}.lock")
    flags = os.O_CREAT | os.O_RDWR
    if sys.platform == "win32":
        flags |= os.O_TEMPORARY
    try:
        handle = os.open(lock, flags, 0o666)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    try:
        if sys.platform == "win32":  # A power cut leaves the file behind, but not its lock.
            try:
                msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)
            except OSError:
                raise in_use(path) from None
        # The run that had it may have removed it just now.
        if not (
            try_lock(handle) and lock.exists() and os.path.samestat(os.fstat(handle), lock.stat())
        ):
            raise in_use(path)
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
    finally:
        os.close(handle)
