"""Stand-ins for devices, written from their protocols. No physical device is involved."""

import json
import os
import re
import select
import struct
import subprocess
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


class PulsePal22(SerialBoard):
    """Firmware 22. It starts with the power-up train, and ignores a trigger during a train."""

    def __init__(self, boot_s=0.0, greeting=75):
        self.volts, self.length_s, self.greeting = 5.0, 1.0, greeting
        self.ready_at, self.answers, self.read_to = time.monotonic() + boot_s, True, 0
        self.played, self.starts, self.busy_until = [], [0] * 4, [0.0] * 4
        super().__init__()

    def step(self):
        super().step()
        while time.monotonic() > self.ready_at and len(rest := self.received[self.read_to :]) >= 2:
            size = 3 if rest[1] == 77 else 2
            if len(rest) < size:
                return
            self.read_to += size
            if self.answers:
                os.write(self.master, self.answer(*rest[1:size]))

    def answer(self, code, mask=0):
        now = time.monotonic()
        for output in range(4):
            if mask >> output & 1 and now >= self.busy_until[output]:
                self.played.append(output + 1)
                self.starts[output] += 1
                self.busy_until[output] = now + self.length_s
        if code == 93:
            ticks = [2, 2, 2, 20, 0, 0, round(self.length_s / 50e-6), 0]
            codes = [round((self.volts + 10) / 20 * 65535), 16384, 32768]
            values = [each for each in [*ticks, *codes, 0, 0, 0, 0] for _ in range(4)]
            return struct.pack("<32I12H16B10x", *values)
        if code == 101:
            starts, self.starts = self.starts, [0] * 4
            return struct.pack("<B7I", 0, 0, 0, *starts, 0)
        return bytes([self.greeting]) + (22).to_bytes(4, "little") if code == 72 else b""


class Sketch(Threaded):
    """A program whose standard input and output are a serial port."""

    def __init__(self, program):
        self.master, self.slave = os.openpty()
        self.port = os.ttyname(self.slave)
        ends = {"stdin": self.master, "stdout": self.master, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen([program], text=True, **ends)

    def stop(self):
        self.process.kill()
        self.pins = self.process.communicate()[1].split()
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

    def __init__(self, samples, rate_hz, *, old=False, lose=(), ttl_at=None, names=None):
        self.names = names or [f"Fr{column}" for column in range(samples.shape[1])]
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
                content["channel_name"] = self.names[column]
                header["timestamp"] = round(1000 * time.time())
            text = json.dumps(header, ensure_ascii=False)  # The plugin counts characters as bytes.
            self.data.send_multipart([b"DATA\0", text.encode()[: len(text)], values.tobytes()])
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
