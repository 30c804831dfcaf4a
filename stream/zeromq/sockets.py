"""ZMQ sockets that never hang on closing."""

import zmq

from stream.errors import InputError

_LINGER_MS = 2000


def new_socket(kind: int) -> zmq.Socket[bytes]:
    """Make a socket with a context of its own, so that `close_socket` can flush it."""
    socket: zmq.Socket[bytes] = zmq.Context().socket(kind)
    socket.setsockopt(zmq.LINGER, 0 if kind == zmq.SUB else _LINGER_MS)
    return socket


def close_socket(socket: zmq.Socket[bytes]) -> None:
    """Close a socket, after a short wait for messages still unsent."""
    socket.close()
    socket.context.term()


def bind(socket: zmq.Socket[bytes], endpoint: str) -> str:
    """Bind a socket and return its endpoint, or close it and refuse."""
    try:
        # ZMQ binds to addresses and interfaces, but not to host names.
        socket.bind(endpoint.replace("//localhost:", "//127.0.0.1:"))
    except zmq.ZMQError as error:
        close_socket(socket)
        raise InputError(
            f"Cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}. "
            "Choose a free port on an address of this machine, such as 127.0.0.1."
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)
