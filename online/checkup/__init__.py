"""Checking a rig before an experiment: its stream, its channels, its devices and its alerts."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

from online.checkup.channels import ChannelCheck, ChannelMeter, channel_advice
from online.checkup.delivery import Delivery, DeliveryMeter, delivery_advice
from online.config import Settings
from online.outputs.alerts import alert_event
from online.outputs.alerts.command import TIMEOUT_S, Command, Sending, split_command
from online.outputs.alerts.troubles import Trouble
from online.rig import Rig, load_kernels
from online.triggers.devices import TriggerOutputs
from online.triggers.devices.protocol import DeviceError
from stream.address import DEFAULT_WAIT_S, SOURCES, open_source, split_address
from stream.errors import InputError, RunError, Unreachable, notice
from stream.info import Chunk, StreamInfo
from stream.live import WAKE_S, Source, SourceStatus

DEFAULT_S = 15.0
"""A dead cable that still carries noise takes 9 s to be recognised."""


@dataclass(frozen=True)
class Checkup:
    """What `check_rig` has found.

    Attributes
    ----------
    info
        The rate and channels that the source states.
    delivery
        How the samples came: `seconds`, `rate_hz`, `chunk_samples`, `largest_chunk_samples`,
        `longest_wait_s`, `age_s`, `worst_age_s`, `lost_samples` and `gaps`. What could not be
        measured is None.
    channels
        One entry for each channel.
    devices
        For each trigger target, and for the alert's command: what it did, in words.
    failures
        What did not work at all, each with its remedy.
    advice
        What else should be fixed.
    """

    info: StreamInfo
    delivery: Delivery
    channels: tuple[ChannelCheck, ...]
    devices: dict[str, str]
    failures: tuple[str, ...]
    advice: tuple[str, ...]


def check_rig(
    source: str,
    settings: Settings | None = None,
    *,
    trigger: str | None = None,
    arm: bool = False,
    on_alert: Command | None = None,
    seconds: float = DEFAULT_S,
    wait_s: float = DEFAULT_WAIT_S,
    unit: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Checkup:
    """Listen to a live source for a while, and open the trigger devices.

    Parameters
    ----------
    source, wait_s, unit
        As for `open_source`.
    settings
        Those of the experiment: its animals, channels and devices. By default, the defaults.
    trigger
        A target such as "serial:COM3". It replaces those of the settings.
    arm
        At the end, send one test pulse through each target. By default, nothing is sent.
    on_alert
        A command to try with a test alert. By default, none.
    seconds
        How long to listen, by the clock. By default, 15 s. Ctrl-C ends that early.
    progress
        Called with the share of that time that has passed.
    """
    if not 0 < seconds < math.inf:
        raise InputError(f"seconds is {seconds!r}. Give a positive number.")
    settings = settings or Settings()
    targets = [trigger] if trigger else [*dict.fromkeys(filter(None, settings.targets))]
    if arm and not targets:
        raise InputError("--arm sends a test pulse, but no device is named. Add --trigger.")
    alert_words = None if on_alert is None else split_command(on_alert)
    split_address(source, SOURCES)
    load_kernels(settings)
    devices: dict[str, str] = {}
    failures: list[str] = []
    with ExitStack() as stack:
        outputs = stack.enter_context(TriggerOutputs(trigger))
        for target in targets:
            try:
                outputs.open(target)
            except Unreachable as error:
                devices[target] = "does not answer"
                failures.append(str(error))
        stream = stack.enter_context(open_source(source, wait_s=wait_s, unit=unit))
        if devices:
            rig = Rig(stream.info, settings.without_targets())
        else:  # As in a run, which refuses two animals on one output.
            rig = Rig(stream.info, settings, trigger=outputs)
        arrivals, meter = DeliveryMeter(), ChannelMeter(rig)
        interrupted, news = _listen(stream, seconds, progress, arrivals, meter)
        failures += filter(None, [news.pop("failed", None)])
        for target in (each for each in targets if each not in devices):
            try:
                devices[target] = _try_device(outputs, target, fire=arm and not interrupted)
            except DeviceError as error:
                devices[target] = f"fails: {error}"
                failures.append(f"{target} cannot stimulate: {error}.")
    if alert_words and not interrupted:
        cause = _try_alert(alert_words, rig)
        devices["alert"] = f"fails: {cause}" if cause else "its command has taken a test alert"
        failures += [f"The alert's command failed: {cause}."] * bool(cause)
    delivery, channels = arrivals.result(), meter.result()
    if not delivery.chunk_samples:
        failures.append(f"{source} is connected, but sent no samples. Start its acquisition.")
    max_age_s = min(each.trigger.max_age_s for each in settings.each_animal)
    advice = [*news.values(), *delivery_advice(delivery, stream.info, max_age_s)]
    advice += channel_advice(channels)
    return Checkup(stream.info, delivery, channels, devices, tuple(failures), tuple(advice))


def _listen(
    stream: Source,
    seconds: float,
    progress: Callable[[float], None],
    arrivals: DeliveryMeter,
    meter: ChannelMeter,
) -> tuple[bool, dict[str, str]]:
    """Tell whether Ctrl-C ended it, and return the stream's bad news by its state."""
    began_at, news = time.perf_counter(), dict[str, str]()
    try:
        while (passed_s := time.perf_counter() - began_at) < seconds:
            progress(passed_s / seconds)
            if isinstance(item := stream.read(), Chunk):
                arrivals.take(item)
                meter.take(item)
            elif isinstance(item, SourceStatus) and item.state == "rig_settings":
                notice(item.message)
            elif isinstance(item, SourceStatus) and item.state not in ("resumed", "age_unknown"):
                news[item.state] = f"During the check: {item.message}"
    except KeyboardInterrupt:
        return True, news
    except RunError as error:
        news["failed"] = str(error)
    finally:
        arrivals.stop()
    return False, news


def _try_device(outputs: TriggerOutputs, target: str, *, fire: bool) -> str:
    outputs.assign({"test": target})
    found = outputs.line_of("test")
    assert found is not None
    list(outputs.news(wait=True))
    if objection := outputs.objection("test"):
        raise DeviceError(objection)
    state = "answers" if found.device.ANSWERS else "is open, but of a kind that does not answer"
    parts = [state, found.device.describe(found.line)]
    if fire:
        outputs.fire_test_pulse("test")
    return "; ".join(
        filter(None, [*parts, "one test pulse was sent" if fire else "nothing was sent"])
    )


def _try_alert(words: list[str], rig: Rig) -> str | None:
    message = "This is a test of spikewave's alerts. Nothing is wrong."
    event = alert_event("alert", Trouble("test", rig.subjects, message, ""), message, 0.0)
    try:
        sending = Sending.of(words, event)
    except OSError as error:
        return str(error)
    with suppress(KeyboardInterrupt):
        while sending.process.poll() is None and sending.age_s < TIMEOUT_S:
            time.sleep(WAKE_S / 5)
    return sending.end()
