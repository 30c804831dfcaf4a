"""Stand-ins for devices, written from their protocols. No physical device is involved."""

import json
import os
import re
import select
import threading
import time
from contextlib import suppress

import zmq


class Threaded:
    def start(self):
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self.loop, daemon=True)
        self.thread.start()

    def loop(self):
        while not self.stopping.is_set():
            self.step()
        self.release()

    def stop(self):
        self.stopping.set()
        self.thread.join()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


class SerialBoard(Threaded):
    """Gathers what is written to a pseudo-terminal. As a Pulse Pal, it answers the handshake."""

    def __init__(self, pulse_pal=False):
        self.master, self.slave = os.openpty()
        self.port = os.ttyname(self.slave)
        self.received = b""
        self.pulse_pal = pulse_pal
        self.start()

    def step(self):
        if select.select([self.master], [], [], 0.01)[0]:
            self.received += os.read(self.master, 4096)
            if self.pulse_pal and self.received.endswith(bytes([213, 72])):
                os.write(self.master, bytes([75]) + (21).to_bytes(4, "little"))

    def release(self):
        os.close(self.master)
        os.close(self.slave)


class NetworkEvents(Threaded):
    """Like the plugin, it ignores keys that it does not know, and still reports success."""

    def __init__(self, keys=("Line", "State"), lines=256):
        self.keys, self.lines = keys, lines
        self.acquiring, self.hangs = True, False
        self.changes = []
        self.socket = zmq.Context().socket(zmq.REP)
        self.target = (
            f"openephys:tcp://127.0.0.1:{self.socket.bind_to_random_port('tcp://127.0.0.1')}"
        )
        self.start()

    def step(self):
        if self.hangs:
            time.sleep(0.01)
        elif self.socket.poll(10):
            self.socket.send_string(self.answer(self.socket.recv_string()))

    def answer(self, request):
        if request == "IsAcquiring":
            return str(int(self.acquiring))
        given = dict(re.findall(r"(\w+)=(\d+)", request))
        line, state = int(given.get(self.keys[0], 1)), int(given.get(self.keys[1], 0))
        if not 1 <= line <= self.lines:
            return "InvalidChannel"
        if self.acquiring:
            self.changes.append((line, state))
        return f"TTLHandled: {self.keys[0]}={line} {self.keys[1]}={state}"

    def release(self):
        self.socket.close(0)
        self.socket.context.term()


class ZmqInterface(Threaded):
    """Plays samples as the Open Ephys plugin does, starting in the middle of a block."""

    def __init__(self, samples, rate_hz, *, old=False, lose=(), ttl_at=None):
        self.samples, self.rate_hz, self.old, self.lose, self.ttl_at = (
            samples,
            rate_hz,
            old,
            lose,
            ttl_at,
        )
        self.heartbeats = []
        context = zmq.Context()
        self.data, self.heart = context.socket(zmq.XPUB), context.socket(zmq.REP)
        self.data.setsockopt(zmq.SNDHWM, 0)
        while True:
            port = self.data.bind_to_random_port("tcp://127.0.0.1")
            with suppress(zmq.ZMQError):
                self.heart.bind(f"tcp://127.0.0.1:{port + 1}")
                break
        self.address = f"openephys:tcp://127.0.0.1:{port}"
        self.start()

    def step(self):
        if self.heart.poll(10):
            self.heartbeats.append(self.heart.recv_json())
            self.heart.send_string("heartbeat received")
        if self.data.poll(0) and self.data.recv()[:1] == b"\x01":
            for first in range(0, len(self.samples), 20):
                self.send_block(first)

    def send_block(self, first):
        for column, values in enumerate(self.samples[first : first + 20].T):
            if (first, column) in ((0, 0), *self.lose):
                continue
            content = {"stream": "s", "channel_num": 2 * column, "num_samples": len(values)}
            content |= {"sample_num": 7000 + first, "sample_rate": self.rate_hz}
            header = {
                "message_num": 1,
                "type": "data",
                "content": content,
                "data_size": values.nbytes,
            }
            if not self.old:
                content["channel_name"] = f"Fr{column}"
                header["timestamp"] = round(1000 * time.time())
            self.data.send_multipart([b"DATA\0", json.dumps(header).encode(), values.tobytes()])
        if first == self.ttl_at:
            content = {"stream": "s", "source_node": 100, "type": 3, "sample_num": 7000 + first}
            ttl = {"message_num": 1, "type": "event", "content": content, "data_size": 10}
            self.data.send_multipart(
                [b"EVENT\0", json.dumps(ttl).encode(), bytes([2, 1]) + bytes(8)]
            )
            self.data.send_multipart([b"EVENT\0", b'{"type": "spike", "spike": {}}', bytes(16)])

    def release(self):
        self.data.close(0)
        self.heart.close(0)
        self.data.context.term()
