"""ZMQ sockets that never hang on closing, their key files, and a count of their peers."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import zmq
from zmq.utils.monitor import recv_monitor_message

from stream.errors import InputError
from stream.text import StrPath, read_text

_LINGER_MS = 2000
_MAX_REPLY_BYTES = 4096
"""The most that a peer may send where only a subscription or a short reply is due."""


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """Make a socket with a context of its own, so that `close_socket` can flush it."""
    socket: zmq.Socket[bytes] = zmq.Context().socket(kind)
    socket.setsockopt(zmq.LINGER, 0 if kind == zmq.SUB else _LINGER_MS)
    return socket


def close_socket(socket: zmq.Socket[bytes]) -> None:
    """Close a socket, after a short wait for messages still unsent."""
    socket.close()
    socket.context.term()


@contextmanager
def _closed_on_failure(socket: zmq.Socket[bytes], doing: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        close_socket(socket)
        raise
    except zmq.ZMQError as error:
        close_socket(socket)
        raise InputError(f"Cannot {doing}: {zmq.strerror(error.errno or 0)}. {remedy}") from None


def bind(socket: zmq.Socket[bytes], endpoint: str, key: str | None = None) -> str:
    """Bind a socket that sends, and return its endpoint; or close it and refuse."""
    remedy = (
        "If an earlier `spikewave play` or run still has that port, stop it with Ctrl-C. "
        "Otherwise choose a free port on an address of this machine, such as 127.0.0.1."
    )
    with _closed_on_failure(socket, f"listen on {endpoint}", remedy):
        socket.setsockopt(zmq.MAXMSGSIZE, _MAX_REPLY_BYTES)
        if key is not None:
            secure(socket, key, server=True)
        # ZMQ binds to addresses and interfaces, but not to host names.
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def connect(socket: zmq.Socket[bytes], endpoint: str, key: str | None = None) -> None:
    """Connect a socket, or close it and refuse."""
    remedy = "Give the other program's host and port, such as tcp://127.0.0.1:5555."
    with _closed_on_failure(socket, f"connect to {endpoint}", remedy):
        if socket.type == zmq.REQ:
            socket.setsockopt(zmq.MAXMSGSIZE, _MAX_REPLY_BYTES)
        if key is not None:
            secure(socket, key, server=False)
        socket.connect(endpoint)


_HEADING = "spikewave-key 1"


def make_key(path: StrPath) -> None:
    """Write a key file, which encrypts a ZMQ stream and shuts out those who lack the file.

    Parameters
    ----------
    path
        A new file. Only its owner may read it.
    """
    _, secret = zmq.curve_keypair()
    try:
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f"{_HEADING}\n{secret.decode()}\n")
    except OSError as error:
        raise InputError(
            f"Cannot make {Path(path)}: {error.strerror}. Give a new file's name."
        ) from None


def secure(socket: zmq.Socket[bytes], path: StrPath, *, server: bool) -> None:
    """Set a socket up for CURVE. Only a client that knows the server's public key gets in."""
    heading, _, text = read_text(path).strip().partition("\n")
    secret = text.strip().encode()
    try:
        public = zmq.curve_public(secret) if heading.strip() == _HEADING else None
    except (zmq.ZMQError, ValueError):
        public = None
    if public is None:
        raise InputError(f"{path} is not a key file. Make one with `spikewave key`.")
    if server:
        socket.curve_server, socket.curve_secretkey = True, secret
    else:
        socket.curve_publickey, socket.curve_secretkey = zmq.curve_keypair()
        socket.curve_serverkey = public


_EVENTS = zmq.EVENT_ACCEPTED | zmq.EVENT_DISCONNECTED | zmq.EVENT_MONITOR_STOPPED


class Presence:
    """Counts a socket's connections. Make it before binding; it ends when the socket is closed.

    XPUB tells that its last peer has gone only after an exchange with its I/O thread, which the
    next send merely begins. This knows it at once.
    """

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
