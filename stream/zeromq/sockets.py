"""ZMQ sockets that never hang on closing."""

from collections.abc import Iterator
from contextlib import contextmanager

import zmq

from stream.errors import InputError
from stream.zeromq.keys import secure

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
    remedy = "Choose a free port on an address of this machine, such as 127.0.0.1."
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
