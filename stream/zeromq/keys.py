"""A key file for ZMQ CURVE, which encrypts a stream and shuts out those who lack the file."""

import os
from pathlib import Path

import zmq

from stream.errors import InputError
from stream.text import StrPath, read_text

_HEADING = "spikewave-key 1"


def make_key(path: StrPath) -> None:
    """Write a new key file that only its owner may read."""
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
