"""A Pinnacle behind a pseudo-terminal. The maker's library builds and reads its messages.

Only static methods and packet classes of that library are used: its devices start a server.
"""

import os
import select
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from Morelia.Devices import Pod
from Morelia.packet import PodPacket

from tests.online.triggers.stand_ins import Threaded

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")

TYPES = {"8206": 48, "8401": 49, "8480": 50, "8229": 52}
ARGUMENTS = {
    "8206": {6: (2,), 100: (), 101: (4,), 102: (2,), 103: (2, 4), 104: (2, 2), 107: ()},
    "8401": {6: (2,), 100: (), 101: (4,), 121: (2,), 122: (), 127: (2, 2), 128: (), 129: (2, 2)}
    | {102: (2,), 103: (2, 2), 104: (2,), 105: (2, 4), 106: (2,), 107: (2, 2)}
    | {130: (2,), 131: (2, 2)},
    "8480": {100: (2,), 101: (2,), 116: (), 118: ()},
    "8229": {},
}
"""The hexadecimal digits of each argument, from the maker's tables."""


def message(number, values=(), digits=()):
    return Pod.build_pod_packet_standard(
        number, Pod.payload_to_bytes(tuple(values), digits) if digits else None
    )


def sample_frame(model, counter, counts, high_lines=()):
    if model == "8206":
        levels = sum(0x80 >> line - 1 for line in high_lines)
        values = b"".join(int(count).to_bytes(2, "little") for count in counts[:3])
    else:
        levels = sum(1 << line - 1 for line in high_lines)
        packed = sum(int(count) << 18 * channel for channel, count in enumerate(counts))
        values = packed.to_bytes(9) + b"\x02\x03" * 6
    body = (b"00B4" if model == "8206" else b"00B5") + bytes([counter % 256, levels]) + values
    return PodPacket.STX + body + Pod.checksum(body) + PodPacket.ETX


class Pinnacle(Threaded):
    """It sends `counts` round and round in real time, or at `speed`; `port` survives a replug."""

    def __init__(self, folder, model="8206", counts=None, speed=1.0):
        self.port, self.model, self.speed = str(folder / "port"), model, speed
        top = 2**16 if model == "8206" else 2**18
        random = np.random.default_rng(1).integers(0, top, (5000, 4))
        self.counts = random if counts is None else counts
        self.commands, self.misunderstood, self.edges, self.played = [], [], [], []
        self.hangs = self.numbers_samples_badly = False
        self.unanswered, self.lost, self.damaged, self.inputs = set(), range(0), (), {}
        self.news, self.has_hung = [], threading.Event()
        self.power_up()
        self.plug_in()

    def power_up(self):
        self.rate_hz, self.started_at, self.sent = 2000, None, 0
        self.levels = dict.fromkeys((1, 2, 3, 4), self.model == "8401")
        self.driven = self.digital = self.connected = 0
        self.filter_kind, self.currents = 1, {116: [300, 250], 118: [20, 30]}
        self.stimuli = [[50, 0, 5, 500, 2, 1], [100, 0, 0, 200, 10, 2]]
        self.settings = {102: [40, 40, 100]}
        if self.model == "8401":
            self.settings = {102: [0] * 4, 104: [100] * 4, 106: [0] * 4, 130: [0, 2, 1, 3]}

    def plug_in(self):
        import tty

        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        os.set_blocking(self.master, False)
        self.received = self.unsent = b""
        Path(self.port).symlink_to(os.ttyname(self.slave))
        self.start()

    def release(self):
        Path(self.port).unlink()
        os.close(self.master)
        os.close(self.slave)

    def high_lines(self):
        return [n for n, high in self.levels.items() if high and self.driven >> n - 1 & 1]

    def hang(self):
        self.has_hung.clear()
        self.hangs = True
        self.has_hung.wait()

    def step(self):
        if self.hangs:
            self.has_hung.set()
            time.sleep(0.004)
            return
        if select.select([self.master], [], [], 0.004)[0]:
            self.received += os.read(self.master, 4096)
        while PodPacket.ETX in self.received:
            frame, _, self.received = self.received.partition(PodPacket.ETX)
            self.obey(frame[frame.rindex(PodPacket.STX) :] + PodPacket.ETX)
        self.make_samples()
        while self.news:
            self.unsent += self.news.pop(0)
        if self.unsent and select.select([], [self.master], [], 0)[1]:
            self.unsent = self.unsent[os.write(self.master, self.unsent) :]

    def make_samples(self):
        if self.started_at is None:
            return
        due = int((time.perf_counter() - self.started_at) * self.rate_hz * self.speed)
        frames = []
        for number in range(self.sent, due):
            lines = self.high_lines() + [n for n, span in self.inputs.items() if number in span]
            counter = 7 if self.numbers_samples_badly else number + 250
            frame = sample_frame(self.model, counter, self.counts[number % len(self.counts)], lines)
            if number in self.damaged:
                frame = frame[:8] + bytes([frame[8] ^ 1]) + frame[9:]
            frames += [frame] * (number not in self.lost)
        self.unsent, self.sent = self.unsent + b"".join(frames), due

    def obey(self, frame):
        number, values, at = PodPacket(frame).command_number, [], 5
        digits = ({2: (), 8: ()} | ARGUMENTS[self.model]).get(number)
        if digits is not None and len(frame) == 8 + sum(digits):
            for size in digits:
                values.append(int(frame[at : (at := at + size)], 16))
        if digits is None or len(values) != len(digits) or frame != message(number, values, digits):
            self.misunderstood.append(frame)
            self.unsent += message(1)
            return
        self.commands.append((number, *values))
        before = self.high_lines()
        answer = self.act(number, *values) or ()
        after = self.high_lines()
        self.edges += [(n, n in after) for n in self.levels if (n in after) != (n in before)]
        if (number, *values) not in self.unanswered:
            self.unsent += message(number, *answer)

    def act(self, number, *values):
        """Return the values of the answer and their digits, if it has any."""
        match self.model, number:
            case _, 8:
                return [TYPES[self.model]], (2,)
            case "8480", 100:
                self.played.append(values[0])
                self.unsent += message(133, values, (2,))
            case "8480", 101:
                return [*values, *self.stimuli[values[0]]], (2, 4, 4, 4, 4, 8, 2)
            case "8480", 116 | 118:
                return self.currents[number], (4, 4)
            case _, 6:
                self.started_at, self.sent = time.perf_counter() if values[0] else None, 0
                self.make_samples()
                return values, (2,)
            case _, 100:
                return [self.rate_hz], (4,)
            case _, 101:
                self.rate_hz = min(values[0], 10_000)
            case "8206", 104:
                self.levels[values[0] + 1] = bool(values[1])
                self.driven |= 1 << values[0]
            case "8206", 107:
                return [self.filter_kind], (2,)
            case "8401", 121:
                self.connected = values[0]
            case "8401", 122:
                return [self.connected], (2,)
            case "8401", 127:
                self.driven, self.digital = values
            case "8401", 128:
                return [self.driven, self.digital], (2, 2)
            case "8401", 129:
                for bit in (bit for bit in range(4) if values[0] >> bit & 1):
                    self.levels[bit + 1] = bool(values[1] >> bit & 1)
            case _ if number in self.settings:
                return [self.settings[number][values[0]]], ARGUMENTS[self.model][number + 1][1:]
            case _ if number - 1 in self.settings:
                self.settings[number - 1][values[0]] = values[1]
        return None

    def __exit__(self, *_):
        self.stop()
        assert not self.misunderstood
