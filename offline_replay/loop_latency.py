"""Timing the whole way from a sample to its trigger, through real sockets.

Another process plays both amplifier and stimulator, so that one clock times both ends.
"""

import json
import multiprocessing
import signal
import socket
import time
import uuid
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

import zmq

from offline_replay.simulator.simulation import Simulation
from offline_replay.spans import Label
from online.config import Settings
from online.pipeline import Pipeline
from online.realtime import ask_for_prompt_wakeups
from online.rig import load_kernels
from stream.address import open_sender
from stream.errors import InputError, RunError, unknown
from stream.info import Chunk, Samples, StreamInfo
from stream.zeromq.sockets import close_socket, connect, new_socket

RATE_HZ = 1000
CHANNELS = 8
CHUNK = 10
WARM_UP_S = 7.0
_BURST_S, _EVERY_S = 0.6, 3.0
_WAIT_S = 60.0

SETTINGS = Settings.from_preset("balanced", per_channel=True, trigger={"max_per_minute": 1000})
Relay = Callable[[str, str, float], None]
"""Given a source, a trigger target and a length of signal, turns the one into the other."""


def animals(seconds: float) -> Samples:
    """Return an animal for each channel. Eight of them take turns at brief discharges."""
    count = int((seconds - 1) / _EVERY_S * CHANNELS)
    starts_s = (WARM_UP_S + k * _EVERY_S / CHANNELS for k in range(count))
    scenes = [
        Label(s, s + _BURST_S, "swd", f"EEG{k % CHANNELS + 1}") for k, s in enumerate(starts_s)
    ]
    whole_s = WARM_UP_S + seconds + 1
    return Simulation(whole_s, rate_hz=RATE_HZ, n_channels=CHANNELS, scenes=scenes).read(0, whole_s)


def detect_and_trigger(source_address: str, target: str, seconds: float) -> None:
    """The relay that is spikewave."""
    options: dict[str, Any] = {"trigger": target, "seconds": seconds, "wait_s": _WAIT_S}
    with Pipeline(source_address, SETTINGS, arm=True, **options) as pipeline:
        pipeline.run()
    if pipeline.stop.is_set():
        raise KeyboardInterrupt


def measure_latency(transport: str = "zmq", seconds: float = 30.0) -> list[float]:
    """Time the way from a sample to its trigger on this machine, through real sockets.

    Another process sends 8 simulated channels at 1 kHz. This thread gets the priority of a closed
    loop, and keeps it.

    Parameters
    ----------
    transport
        That of the samples: "zmq" or "lsl".
    seconds
        How long to measure, after 7 s of warm-up.

    Returns
    -------
    list of float
        For each trigger, the seconds from sending its sample's chunk to receiving it.
    """
    if transport not in ("zmq", "lsl"):
        raise unknown("transport", transport, ["zmq", "lsl"])
    if not seconds >= 3:
        raise InputError("That is too short to see a trigger. Give --seconds 3 or more.")
    load_kernels()
    ask_for_prompt_wakeups(real_time=True)
    return sample_to_trigger(transport, seconds, detect_and_trigger, animals(seconds))


def sample_to_trigger(
    transport: str, seconds: float, relay: Relay, samples: Samples
) -> list[float]:
    """Return, for each trigger, the seconds from sending its sample's chunk to receiving it."""
    source = (
        f"lsl:spikewave-{uuid.uuid4().hex}" if transport == "lsl" else f"zmq:{_free_endpoint()}"
    )
    endpoint, context = _free_endpoint(), multiprocessing.get_context("spawn")
    results, theirs = context.Pipe(duplex=False)
    other = context.Process(
        target=_amplifier_and_stimulator, args=(source, endpoint, samples, theirs)
    )
    other.start()
    try:
        theirs.close()
        results.recv()
        relay(source, f"zmq:{endpoint}", WARM_UP_S + seconds)
        return list(results.recv())
    except EOFError:
        raise RunError("The process that sends the test signal failed. See its message.") from None
    finally:
        other.kill()
        other.join()
        results.close()


def _free_endpoint() -> str:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def _amplifier_and_stimulator(
    address: str, endpoint: str, samples: Samples, results: Connection
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    info = StreamInfo(RATE_HZ, [f"EEG{number + 1}" for number in range(samples.shape[1])])
    chunks = [Chunk(samples[at : at + CHUNK], at) for at in range(0, len(samples), CHUNK)]
    ask_for_prompt_wakeups()  # It stands for hardware, which no other program holds up.
    triggers = new_socket(zmq.SUB)
    triggers.subscribe(b"trigger")
    connect(triggers, endpoint)
    sent_at, delays_s = [], []
    with open_sender(address, info) as sender:
        results.send("ready")
        sender.wait_for_receiver(_WAIT_S)
        started_at = time.perf_counter()
        for count, chunk in enumerate(chunks, start=1):
            sent_at.append(time.perf_counter())
            sender.send(chunk)
            due_at = started_at + count * CHUNK / RATE_HZ
            while triggers.poll(max(0, int(1000 * (due_at - time.perf_counter())))):
                message = triggers.recv_multipart()[1]
                received_at = time.perf_counter()
                sample = round(json.loads(message)["decided_s"] * RATE_HZ)
                delays_s.append(received_at - sent_at[sample // CHUNK])
            time.sleep(max(0.0, due_at - time.perf_counter()))
        results.send(delays_s)
    close_socket(triggers)
