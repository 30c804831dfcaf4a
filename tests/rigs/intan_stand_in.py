"""A stand-in for Intan's RHX, written from its source. No physical device is involved.

It keeps RHX's habits: one client on each port, and no listening after that client has left;
silence on success; replies and errors without a terminator; each read parsed by itself; commands
behind a start put off until the stop; and a layout that follows the chosen channels unannounced.
"""

import select
import socket
import threading
import time
from contextlib import suppress

import numpy as np

from tests.online.triggers.stand_ins import Threaded

BANDS = ("TCPDataOutputEnabled", "TCPDataOutputEnabledLow", "TCPDataOutputEnabledHigh")
SEQUENCER = {
    "StimEnabled": False,
    "Source": "DigitalIn01",
    "TriggerEdgeOrLevel": "Edge",
    "TriggerHighOrLow": "High",
    "PulseOrTrain": "SinglePulse",
    "NumberOfStimPulses": 2,
    "FirstPhaseDurationMicroseconds": 100,
    "PostTriggerDelayMicroseconds": 0,
    "PulseTrainPeriodMicroseconds": 10000,
    "RefractoryPeriodMicroseconds": 1000,
}


def shaped(unit):
    return SEQUENCER | {
        "Shape": "Biphasic",
        "Polarity": "NegativeFirst",
        "SecondPhaseDurationMicroseconds": 100,
        "InterphaseDelayMicroseconds": 100,
        f"FirstPhaseAmplitude{unit}": 0,
        f"SecondPhaseAmplitude{unit}": 0,
    }


def staircase(channel, counts):
    """A signal that tells its channel and its time: port B's channel 3 is 19000 to 19999."""
    return 1000 * (16 * "AB".index(channel[0]) + int(channel[2:])) + counts % 1000


class Port:
    """One of RHX's servers. Its number stays reserved while it does not listen."""

    def __init__(self):
        self.number, self.server, self.client = 0, None, None
        self.reserved = self.bound()
        self.number = self.reserved.getsockname()[1]

    def bound(self):
        made = socket.socket()
        made.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        made.bind(("127.0.0.1", self.number))
        return made

    @property
    def status(self):
        return "Connected" if self.client else "Pending" if self.server else "Disconnected"

    def listen(self):
        if not self.server:
            self.server = self.bound()
            self.server.listen()

    def accept(self):
        if self.server and select.select([self.server], [], [], 0)[0]:
            client = self.server.accept()[0]
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.settimeout(5)
            self.disconnect()
            self.client = client

    def write(self, data):
        with suppress(OSError):
            if self.client:
                self.client.sendall(data)

    def disconnect(self):
        for each in filter(None, (self.server, self.client)):
            each.close()
        self.server = self.client = None


class Rhx(Threaded):
    """Hold `lock` to change several things at once. While `hangs` is set, no command is read."""

    def __init__(self, mode="Stop", rate="30000", kind="ControllerStimRecord", ports="AB", **more):
        self.values = {"Type": kind, "SampleRateHertz": rate, "ExpanderConnected": False}
        self.values |= {"Synthetic": False, "Playback": False, "TCPNumberDataBlocksPerWrite": 10}
        self.channels = [f"{port}-{number:03}" for port in ports for number in range(16)]
        for port in "ABCD":
            self.values[f"{port}.NumberAmplifierChannels"] = 16 * (port in ports)
        amplifier = shaped("MicroAmps") | dict.fromkeys(BANDS, False) | {"Enabled": True}
        outputs = dict.fromkeys(self.channels, amplifier)
        outputs |= dict.fromkeys(["ANALOG-OUT-1", "ANALOG-OUT-2"], shaped("Volts"))
        outputs |= dict.fromkeys(["DIGITAL-OUT-01", "DIGITAL-OUT-02"], SEQUENCER)
        for channel, own in outputs.items():
            self.edit(channel, **own)
        self.commands, self.waveform, self.spikes = Port(), Port(), Port()
        self.values |= {"TCPWaveformDataOutputPort": self.waveform.number} | more
        self.spelling = {name.lower(): name for name in self.values}
        self.place = f"127.0.0.1:{self.commands.number}"
        self.address = f"intan:{self.place}"
        self.received, self.stimulated, self.put_off, self.unparsed = [], [], [], ""
        self.signal, self.speed, self.lock = staircase, 1.0, threading.RLock()
        self.hangs = self.hangs_after_answer = self.needs_semicolon = self.splits = False
        self.refuses, self.rate = None, rate
        self.press(mode)
        self.commands.listen()
        self.start()

    # What a person does at its window.

    def press(self, mode):
        with self.lock:
            self.mode, self.count, self.due_at = mode, 0, time.monotonic()
            if mode == "Stop":
                put_off, self.put_off = self.put_off, []
                self.obey(put_off)

    def press_connect(self):
        with self.lock:
            self.commands.listen()

    def press_disconnect(self):
        with self.lock:
            self.commands.disconnect()

    def edit(self, channel, **values):
        self.values = self.values | {f"{channel}.{name}": value for name, value in values.items()}

    def give_stimulus(self, channel, key="F1", **values):
        amplitudes = {"FirstPhaseAmplitudeMicroAmps": 50, "SecondPhaseAmplitudeMicroAmps": 50}
        self.edit(
            channel, **{"StimEnabled": True, "Source": f"KeyPress{key}"} | amplitudes | values
        )

    def streamed(self):
        pairs = [(channel, band) for channel in self.channels for band in BANDS]
        return [channel for channel, band in pairs if self.values[f"{channel}.{band}"]]

    def changes(self):
        """The commands received, but for questions."""
        return [command for command in self.received if not command.startswith("get")]

    # What it does by itself.

    def step(self):
        client = self.commands.client
        with suppress(OSError, ValueError):
            if client and not self.hangs:
                select.select([client], [], [], 0.002)
            else:
                time.sleep(0.002)
        with self.lock:
            self.commands.accept()
            self.waveform.accept()
            self.read_commands()
            self.send_samples()

    def read_commands(self):
        client = self.commands.client
        if self.hangs or not client or not select.select([client], [], [], 0)[0]:
            return
        text = ""
        with suppress(OSError):
            text = client.recv(1460).decode()  # One packet.
        if not text:
            self.commands.disconnect()
        commands = (self.unparsed + text).split(";")
        self.unparsed = commands.pop() if self.needs_semicolon else ""
        self.hangs, self.hangs_after_answer = self.hangs_after_answer, False
        self.obey([command.strip() for command in commands if command.strip()])

    def obey(self, commands):
        for place, command in enumerate(commands):
            self.received.append(command)
            was_stopped = self.mode == "Stop"
            reply = (self.answer(*command.lower().split()) or "").encode()
            for part in (reply[:-2], reply[-2:]) if self.splits else (reply,):
                self.commands.write(part)
                time.sleep(0.0005 * self.splits)
            if was_stopped and self.mode != "Stop":
                self.put_off = commands[place + 1 :]
                return

    def answer(self, verb, *words):
        if self.refuses and self.refuses in " ".join(words):
            return "Unrecognized action" if verb == "execute" else "Unrecognized parameter"
        if (verb, len(words)) in (("get", 1), ("set", 2), ("execute", 1), ("execute", 2)):
            return getattr(self, verb)(*words)
        return "Error - Command 1: Unrecognized command"

    def get(self, name):
        known = self.values | {
            "RunMode": self.mode,
            "TCPWaveformDataOutputConnectionStatus": self.waveform.status,
            "TCPSpikeDataOutputConnectionStatus": self.spikes.status,
        }
        name = self.spelling.get(name) or next((n for n in known if n.lower() == name), None)
        return f"Return: {name.split('.')[-1]} {known[name]}" if name else "Unrecognized parameter"

    def set(self, name, value):
        if name == "runmode":
            if (value == "stop") == (self.mode == "Stop"):
                return "Board must be stopped, or running, for that"
            return self.press(value.title())
        if name not in self.spelling:
            return "Unrecognized parameter"
        if name == "tcpnumberdatablocksperwrite" and self.mode != "Stop":
            return "This cannot be set while the board is running"
        self.values[self.spelling[name]] = {"true": True, "false": False}.get(value, value)
        return None

    def execute(self, action, key=None):
        if action == "manualstimtriggerpulse" and key:
            self.stimulated += [
                name.split(".")[0]
                for name, value in self.values.items()
                if str(value).lower() == f"keypress{key}"
                and self.values[name.replace("Source", "StimEnabled")]
                and self.mode != "Stop"
            ]
        elif action == "clearalldataoutputs":
            self.values |= {name: False for name in self.values if name.endswith(BANDS)}
        elif action == "connecttcpwaveformdataoutput":
            self.waveform.listen()
        elif action == "disconnecttcpwaveformdataoutput":
            self.waveform.disconnect()
        else:
            return "Unrecognized action"
        return None

    def send_samples(self):
        rows = 128 * int(self.values["TCPNumberDataBlocksPerWrite"])
        for _ in range(10):
            if self.mode == "Stop" or time.monotonic() < self.due_at:
                return
            self.due_at += rows / float(self.rate) / self.speed
            counts, self.count = self.count + np.arange(rows), self.count + rows
            if names := self.streamed():
                self.waveform.write(blocks(counts, [self.signal(name, counts) for name in names]))

    def release(self):
        for port in (self.commands, self.waveform, self.spikes):
            port.disconnect()
            port.reserved.close()


def blocks(counts, columns):
    words = np.column_stack([counts % 2**16, counts % 2**32 // 2**16, *columns]).astype("<u2")
    return b"".join(
        b"\x08\x7a\xf0\x2e" + each.tobytes() for each in np.split(words, len(words) // 128)
    )
