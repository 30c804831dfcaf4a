"""Knowing at once that a socket's last peer has gone.

XPUB reports it only after an exchange with its I/O thread, which the next send merely begins.
"""

import threading
from contextlib import suppress

import zmq
from zmq.utils.monitor import recv_monitor_message

_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED


class Presence:
    """Counts a socket's connections. Make it before binding; it ends when the socket is closed."""

    def __init__(self, socket: zmq.Socket[bytes]) -> None:
        self.all_left = False
        news = socket.get_monitor_socket(_EVENTS)
        threading.Thread(target=self._count, args=(news,), name="presence", daemon=True).start()

    def _count(self, news: zmq.Socket[bytes]) -> None:
        peers = 0
        with news, suppress(zmq.ContextTerminated):
            while (event := recv_monitor_message(news)["event"]) != zmq.EVENT_MONITOR_STOPPED:
                peers += 1 if event == zmq.EVENT_ACCEPTED else -1
                self.all_left = not peers
