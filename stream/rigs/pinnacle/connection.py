"""The one connection to a Pinnacle that a source and a trigger device share."""

import threading
from collections.abc import Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from stream.live import Closing
from stream.rigs.pinnacle.amplifiers import amplifier_on
from stream.rigs.pinnacle.link import Link, Unit
from stream.rigs.sharing import shared


class Connection(Closing):
    """Opens the port again for whichever of its users first finds it gone.

    Attributes
    ----------
    unit : Unit
        The device. It stays the same.
    outputs : set of int
        The TTL lines of triggers. They are low before anybody gets a new link.
    """

    def __init__(self, place: str, expected: Unit | None) -> None:
        self._link, self._lock = Link(place, expected), threading.Lock()
        self.unit = self._link.unit
        self.outputs: set[int] = set()

    @contextmanager
    def setting_up(self) -> Iterator[Link]:
        """Yield a link that answers, while nobody else changes the device's settings."""
        with self._lock:
            if self._link.fault:
                self._reopen()
            else:
                self._link.identify()
            yield self._link

    def close(self) -> None:
        """Close the port."""
        self._link.close()

    def _reopen(self) -> None:
        self._link.close()
        self._link = link = Link(self._link.place, self.unit)
        try:
            if amplifier := amplifier_on(link):
                for line in sorted(self.outputs):
                    amplifier.hold_low(line)
        except BaseException:
            link.close()
            raise


def connected(
    place: str, identity: Hashable, expected: Unit | None = None
) -> AbstractContextManager[Connection]:
    """Use this process's connection to a port, whose `port_identity` is given."""
    return shared(("pinnacle", identity), partial(Connection, place, expected))
