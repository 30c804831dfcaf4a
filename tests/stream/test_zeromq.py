import itertools
import json
import select
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from spikewave import Chunk, InputError, RunError, StreamInfo, open_source
from stream.address import open_sender
from stream.zeromq import subscriber
from tests.helpers import free_endpoint, has_state, is_chunk, read_until


class BareSender:
    """Written from the format's description alone."""

    def __init__(self, socket):
        self.socket = socket
        socket.setsockopt(zmq.XPUB_VERBOSE, 1)
        self.address = f"zmq:tcp://127.0.0.1:{socket.bind_to_random_port('tcp://127.0.0.1')}"

    def send(self, first, **changes):
        header = {"schema": 1, "rate_hz": 1000, "channels": ["a", "b"], "first_sample": first}
        header |= {"unit": "mV", "sent_at": time.time()} | changes
        payload = np.arange(10 * len(header["channels"]), dtype="<f4").tobytes()
        self.socket.send_multipart([b"samples", json.dumps(header).encode(), payload])

    def connect(self, first=0, **changes):
        with ThreadPoolExecutor() as pool:
            opening = pool.submit(open_source, self.address)
            assert self.socket.poll(10_000)
            self.socket.recv()
            self.send(first, **changes)
            return opening.result()


@pytest.fixture
def sender():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.setsockopt(zmq.LINGER, 0)
        yield BareSender(socket)


def next_chunk(source):
    return read_until(source, is_chunk)[-1]


def test_a_late_joiner_gets_microvolts_counted_from_its_first_sample(sender):
    with sender.connect(first=5000) as source:
        assert source.info == StreamInfo(1000, ("a", "b"))
        chunk = next_chunk(source)
        assert (chunk.first_sample, chunk.samples[1].tolist()) == (0, [2000, 3000])
        assert chunk.age_s >= 0
        sender.send(5500)
        assert next_chunk(source).first_sample == 500


@pytest.mark.parametrize("sent_at", [None, 12.5])
def test_an_unknown_age_is_said_once(sender, sent_at):
    with sender.connect(sent_at=sent_at) as source:
        sender.send(10, sent_at=sent_at)
        items = read_until(source, lambda item: is_chunk(item) and item.first_sample == 10)
    assert [item.state for item in items if not is_chunk(item)] == ["age_unknown"]
    assert items[-1].age_s is None


def test_malformed_messages_are_skipped_and_reported_once(sender):
    good = b'{"schema": 1, "rate_hz": 1000, "channels": ["a", "b"], "first_sample": 10}'
    with sender.connect() as source:
        next_chunk(source)
        for frames in (
            [b"{", b""],
            [b"\xff\xfe", b""],
            [b"[]", b""],
            [good],
            [good, b"123"],
            [good.replace(b": 1,", b": 2,"), bytes(8)],
            [good.replace(b'"a", "b"', b""), bytes(8)],
        ):
            sender.socket.send_multipart([b"samples", *frames])
        sender.send(10)
        status, chunk = read_until(source, is_chunk)
    assert (status.state, chunk.first_sample) == ("malformed", 10)


def test_the_stream_goes_on_after_an_oversized_message(sender, monkeypatch):
    monkeypatch.setattr(subscriber, "_MAX_FRAME_BYTES", 4096)
    with sender.connect() as source:
        next_chunk(source)
        sender.socket.send_multipart([b"samples", b"{}", bytes(5000)])
        for first in range(10, 1000, 10):
            sender.send(first)
            if is_chunk(source.read()):
                return
    pytest.fail("the source stayed silent")


def test_a_stall_is_reported_and_so_is_the_return(sender):
    with sender.connect() as source:
        read_until(source, has_state("stalled"))
        sender.send(10)
        status, chunk = read_until(source, is_chunk)
    assert (status.state, chunk.first_sample) == ("resumed", 10)


def test_a_restarted_count_becomes_a_gap(sender):
    with sender.connect(first=900) as source:
        next_chunk(source)
        sender.send(0)
        assert next_chunk(source).first_sample > 10


def test_a_changed_stream_ends_the_run(sender):
    with sender.connect() as source:
        next_chunk(source)
        sender.send(10, rate_hz=500, channels=["a"])
        with pytest.raises(RunError, match=r"2 channels at 1000 Hz.*1 channel at 500 Hz"):
            next_chunk(source)


def test_an_impossible_rate_is_refused(sender):
    with pytest.raises(InputError, match="10 Hz"):
        sender.connect(rate_hz=10)


def test_no_sender():
    with pytest.raises(InputError, match="Start the sender"):
        open_source("zmq:" + free_endpoint(), wait_s=0.2)


def test_a_busy_port_is_refused(sender):
    with pytest.raises(InputError, match="free port"):
        open_sender(sender.address, StreamInfo(1000, ["a"]))


def test_our_sender_writes_the_documented_frames():
    with (
        open_sender("zmq:tcp://127.0.0.1:*", StreamInfo(250, ["a", "b"])) as ours,
        zmq.Context() as context,
        context.socket(zmq.SUB) as receiver,
    ):
        receiver.subscribe(b"")
        receiver.connect(ours.address.removeprefix("zmq:"))
        assert ours.wait_for_receiver(10)
        ours.send(Chunk(np.array([[1, 3], [2, 4]], np.float32).T, 7))
        topic, header, payload = receiver.recv_multipart()
    assert (topic, np.frombuffer(payload, "<f4").tolist()) == (b"samples", [1, 2, 3, 4])
    assert json.loads(header) == {
        "schema": 1,
        "rate_hz": 250,
        "channels": ["a", "b"],
        "first_sample": 7,
        "unit": "uV",
        "sent_at": pytest.approx(time.time(), abs=60),
    }


def test_a_connection_that_goes_silent_is_replaced(sender, monkeypatch):
    """A relay stands for a machine that loses power: it passes nothing on, and closes nothing."""
    monkeypatch.setattr("stream.zeromq.subscriber.LOOK_AGAIN_S", 0.3)
    peers, done = {}, threading.Event()

    def relay(door):
        while not done.is_set():
            for end in select.select([door, *peers], [], [], 0.01)[0]:
                if end is door:
                    near = stack.enter_context(door.accept()[0])
                    far = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                    peers.update({near: far, far: near})
                elif end in peers:
                    peers[end].sendall(end.recv(65536))
            sender.send(next(counter))

    port, counter = int(sender.address.rpartition(":")[2]), itertools.count(0, 10)
    with ExitStack() as stack:
        door = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        (thread := threading.Thread(target=relay, args=[door])).start()
        stack.callback(thread.join)
        with open_source(f"zmq:tcp://127.0.0.1:{door.getsockname()[1]}") as source:
            try:
                next_chunk(source)
                peers = {}
                read_until(source, lambda item: is_chunk(item) and len(peers) == 2)
            finally:
                done.set()
                thread.join()
