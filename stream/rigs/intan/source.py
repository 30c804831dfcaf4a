"""Headstage channels from Intan's RHX software, beside whatever the lab records with it."""

import re
import time
from contextlib import ExitStack, suppress

from stream.address import split_options
from stream.errors import InputError, Unreachable, listing, notice, unknown
from stream.info import StreamInfo
from stream.live import LOOK_AGAIN_S, RETRY_S, STALL_S
from stream.rigs.intan.commands import command_port, port_number
from stream.rigs.intan.waveform import BLOCK_ROWS, BlockDecoder, WaveformPort
from stream.rigs.source import RigSource

WAVEFORM_PORT = 5001
_NOTABLE_DELAY_S = 0.03
_BLOCKS_PER_WRITE = "TCPNumberDataBlocksPerWrite"
_RELEASE_PORT = "execute DisconnectTCPWaveformDataOutput"
_OTHER_CHANNELS = "Somebody changed the channels that it streams, and spikewave sets them back."


class IntanSource(RigSource):
    """The wideband signal of headstage channels, at `intan:HOST[:PORT]`.

    It joins a controller that runs or records, and starts one that it finds stopped. It never
    starts one that a person has stopped since, and stops only what it has started.

    Parameters
    ----------
    place
        The host and command port, with the options `channels` and `waveform_port`.
    wait_s
        The longest wait for RHX, in seconds.
    unit
        Not used: RHX's samples have a known scale.
    """

    def __init__(self, place: str, wait_s: float = 0.0, unit: str | None = None) -> None:
        place, options = split_options(place, ("channels", "waveform_port"))
        self._are_chosen = "channels" in options
        self._channels = _named_channels(options["channels"]) if self._are_chosen else []
        given = options.get("waveform_port")
        self._waveform_port = None if given is None else port_number(given, "option waveform_port")
        self._waveform: WaveformPort | None = None
        self._joined_connection = 0
        """The last command connection during which the controller was seen to run."""
        self._has_started = self._holds_port = False
        self._gathers_blocks = True
        """RHX may be set to send several blocks at once, which it can only undo while stopped."""
        self._told: set[str] = set()
        self._told_cause = ""
        self._held = ExitStack()
        self._rhx = self._held.enter_context(command_port(place))
        self._held.callback(self._leave)
        try:
            super().__init__(self._rhx.name, wait_s)
        except BaseException:
            self._held.close()
            raise

    def close(self) -> None:
        """Disconnect, and stop the controller if this source started it and it is not recording."""
        super().close()
        self._held.close()

    def _lose(self, cause: str) -> None:
        if self._after_break:  # No samples came since the last try, so do not hurry the next.
            self._retry_at = time.perf_counter() + RETRY_S
        else:
            self._told_cause = cause
        super()._lose(cause)

    def _leave(self) -> None:
        """Leave our channels chosen: without any, RHX's next run would not empty its TCP buffer."""
        with suppress(Unreachable):
            self._release_port()
            is_ours = self._has_started and self._joined_connection == self._rhx.connections
            if is_ours and self._rhx.ask_mode() == "Run":
                self._rhx.tell(["set RunMode stop"])

    def _connect(self) -> StreamInfo:
        try:
            return self._join()
        except Unreachable as error:
            if self._after_break and str(error) != self._told_cause:
                self._told_cause = str(error)
                self._report("lost", self._told_cause)
            raise

    def _disconnect(self) -> None:
        if self._waveform is not None:
            self._waveform.close()

    def _join(self) -> StreamInfo:
        rhx = self._rhx
        rhx.connect()
        self._release_port()
        is_stopped = rhx.ask_mode() == "Stop"
        is_new = self._joined_connection != rhx.connections
        if is_stopped or is_new:
            self._has_started = False
        if is_stopped and (is_new or self._gathers_blocks):
            self._gathers_blocks = any(rhx.tell([f"set {_BLOCKS_PER_WRITE} 1"]))
        if is_stopped and not is_new:
            raise Unreachable("RHX has been stopped. Press Run or Record in it.")
        if not is_stopped:
            self._joined_connection = rhx.connections
        self._require_free_ports()
        rate_hz = self._read_rate()
        self._choose_channels()
        as_sent = sorted(self._channels)
        self._decoder = BlockDecoder([as_sent.index(name) for name in self._channels], rate_hz)
        self._open_port(is_stopped=is_stopped)
        for follow in tuple(rhx.on_joining):
            follow()
        return StreamInfo(rate_hz, self._channels, channels_chosen=self._are_chosen)

    def _release_port(self) -> None:
        """Version 3.3 does not notice by itself that a client has left."""
        if self._holds_port:
            self._rhx.tell([_RELEASE_PORT])
            self._holds_port = False

    def _require_free_ports(self) -> None:
        names = [f"TCP{kind}DataOutputConnectionStatus" for kind in ("Waveform", "Spike")]
        for _ in range(10):  # RHX lets go of our own last connection from another thread.
            if "connected" not in self._rhx.get(names):
                return
            time.sleep(0.02)
        raise Unreachable(
            "Another program receives RHX's data, and would lose its channels. Close it, or press "
            "Disconnect under Data Output in RHX's Remote TCP Control."
        )

    def _read_rate(self) -> float:
        """Return the sampling rate, and tell of whatever makes the samples late or unreal."""
        rate, blocks, *pretends = self._rhx.get(
            ["SampleRateHertz", _BLOCKS_PER_WRITE, "Synthetic", "Playback"]
        )
        if not (rate or "").isdecimal():
            raise InputError(f"{self._rhx.name} does not tell its rate. Use RHX 3.3 or later.")
        rate_hz = 10_000 / 3 if rate == "3333" else float(rate or 0)  # RHX rounds this one.
        write_s = int(blocks or 1) * BLOCK_ROWS / rate_hz
        self._gathers_blocks = int(blocks or 1) > 1
        remedy = (
            "Start spikewave while RHX is stopped, so that it can shorten this."
            if self._gathers_blocks
            else "A higher sampling rate in RHX shortens this."
        )
        delay = f"RHX sends its samples only every {1000 * write_s:.0f} ms"
        if write_s > STALL_S:
            raise Unreachable(f"{delay}, which is too seldom. {remedy}")
        if write_s > _NOTABLE_DELAY_S:
            self._notice(f"{delay}, so a detection can be that much later. {remedy}")
        if "true" in pretends:
            self._notice("RHX plays a file or a demonstration. Its samples are not from an animal.")
        return rate_hz

    def _notice(self, message: str) -> None:
        if message not in self._told:
            self._told.add(message)
            notice(message)

    def _choose_channels(self) -> None:
        """Make RHX stream our channels and no others. That has no effect on what it saves."""
        present = self._rhx.amplifier_channels()
        if not self._channels:
            enabled = self._rhx.get([f"{name}.Enabled" for name in present])
            self._channels = [n for n, on in zip(present, enabled, strict=True) if on != "false"]
        if not self._channels:
            raise Unreachable("RHX has no enabled headstage channel. Plug one in, or enable one.")
        for name in self._channels:
            if f"{name[0]}-000" not in present:
                raise Unreachable(
                    f"RHX has no headstage on port {name[0]}. Plug it in, and press Rescan Ports."
                )
            if name not in present:
                raise unknown("Intan channel", name, present)
        choices = [f"set {name}.TCPDataOutputEnabled true" for name in self._channels]
        errors = self._rhx.tell(["execute ClearAllDataOutputs", *choices])
        if missing := self._not_streamed():
            raise Unreachable(
                f"RHX does not stream {listing(missing)}. Check the errors in its Remote TCP "
                f"Control: {next(filter(None, errors), 'it sent none')}."
            )

    def _not_streamed(self) -> list[str]:
        values = self._rhx.get([f"{name}.TCPDataOutputEnabled" for name in self._channels])
        return [name for name, on in zip(self._channels, values, strict=True) if on != "true"]

    def _open_port(self, *, is_stopped: bool) -> None:
        rhx = self._rhx
        port = self._waveform_port or rhx.get(["TCPWaveformDataOutputPort"])[0] or WAVEFORM_PORT
        self._holds_port = True
        rhx.tell(["execute ConnectTCPWaveformDataOutput"])
        self._waveform = waveform = WaveformPort(rhx.host, int(port))
        if is_stopped and rhx.ask_mode() == "Stop":
            self._joined_connection, self._has_started = rhx.connections, True
            with rhx.starting():
                if not waveform.wait(LOOK_AGAIN_S):
                    raise Unreachable("RHX was told to run, but sends no samples. Look at it.")
            rhx.ask_mode()

    def _poll(self, timeout_s: float) -> None:
        assert self._waveform is not None
        data, arrived_at = self._waveform.read(timeout_s), time.perf_counter()
        stretches = self._decoder.decode(data)
        # A lone channel that is exchanged for another leaves no trace but a gap.
        must_ask = self._rhx.is_connected or len(self._channels) == 1
        if must_ask and any(stretch.lost for stretch in stretches) and self._not_streamed():
            raise Unreachable(_OTHER_CHANNELS)
        for samples, lost in stretches:
            self._pass(samples, arrived_at, lost=lost)
        if self._decoder.has_restarted or self._decoder.has_other_layout:
            self._rhx.revision += 1
            self._has_started = False  # A person has taken over.
            restart = "It was stopped and started again."
            raise Unreachable(restart if self._decoder.has_restarted else _OTHER_CHANNELS)
        if stretches:
            self._rhx.note_sign_of_life()


def _named_channels(text: str) -> list[str]:
    names = [name.strip().upper() for name in text.split(",")]
    for name in names:
        if not re.fullmatch(r"[A-H]-[0-9]{3}", name):
            raise InputError(
                f"The option channels has {name!r}. Give RHX's own names of headstage channels, "
                "such as channels=A-000,A-003."
            )
    return list(dict.fromkeys(names))
