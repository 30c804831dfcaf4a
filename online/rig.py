"""The engine with its trigger stage."""

import dataclasses
import secrets
from contextlib import ExitStack

from numpy.typing import ArrayLike

from online.config import Settings
from online.engine import Engine
from online.events import Event
from online.settings.calibration import Calibration
from online.triggers.devices import Targets, TriggerOutputs
from online.triggers.stage import TriggerStage
from online.triggers.veto import Veto, without_veto_channel
from stream.info import Chunk, Samples, StreamInfo
from stream.live import Closing


class Rig(Engine, Closing):
    """An `Engine` followed by the trigger stage: it also decides, fires and logs triggers.

    It starts disarmed. Devices are opened and checked here, and switched off by `close`.

    Parameters
    ----------
    info, settings, calibration
        As for `Engine`.
    trigger
        A target such as "serial:COM3" or a function, or one for each animal by name. It replaces
        those of the settings.
    """

    STAGE = TriggerStage
    follows_record = False
    """It makes the decisions of a recorded run again, and sends nothing."""

    def __init__(
        self,
        info: StreamInfo,
        settings: Settings | None = None,
        calibration: Calibration | None = None,
        *,
        trigger: Targets | TriggerOutputs | None = None,
    ) -> None:
        super().__init__(info, settings, calibration)
        self.can_trigger = trigger is not None or any(self.settings.targets)
        """It has a trigger to decide on, rather than only several animals to search."""
        with ExitStack() as stack:
            if not isinstance(trigger, TriggerOutputs):
                trigger = stack.enter_context(TriggerOutputs(trigger))
            self._outputs, self.triggers = trigger, self.STAGE(self, trigger)
            self._devices = stack.pop_all()

    def _group_settings(self) -> tuple[Settings, ...]:
        return tuple(without_veto_channel(self.info, each) for each in self.settings.each_animal)

    def process(self, chunk: Chunk | ArrayLike) -> list[Event]:
        """Take the next samples, fire whatever is due, and return all events."""
        samples, resume = self._accept(chunk)
        events = self.triggers.news()
        if resume is not None:
            events += self.skip_to(resume)
        self.triggers.ages.take(chunk, self.next_sample, len(samples))
        return events + self.follow_on(samples)

    def follow_on(self, array: Samples) -> list[Event]:
        """Pass samples through the engine and the trigger stage, in pieces on the stage's grid."""
        events, row, grid = list[Event](), 0, self.triggers.grid
        while row < len(array):
            piece = array[row : row + grid - self.next_sample % grid]
            events += self.triggers.follow(self._detect(piece), piece)
            row += len(piece)
        return events

    def skip_to(self, sample: int) -> list[Event]:
        """Go on after a gap, at `sample`, and refuse the triggers that waited."""
        return self.triggers.interrupt(self._break_off(sample))

    def finish(self) -> list[Event]:
        """End the stream: close open episodes, refuse what still waits, and disarm."""
        events = self.triggers.news(ask_devices=True, wait=True)
        events += self.triggers.interrupt(self._break_off(None))
        self.triggers.set_armed(None, armed=False, at_end=True)
        return events + self.news()

    @property
    def armed(self) -> tuple[str, ...]:
        """The animals that may be stimulated."""
        return tuple(name for name, policy in self.triggers.policies.items() if policy.armed)

    @property
    def in_dry_run(self) -> tuple[str, ...]:
        """The animals that have no target, so that their triggers are only logged."""
        return tuple(name for name in self.subjects if self._outputs.name(name) is None)

    def arm(self, subject: str | None = None) -> None:
        """Allow triggers. Any thread may call this.

        Parameters
        ----------
        subject
            The one animal to arm; by default, all.
        """
        self.triggers.set_armed(subject, armed=True)

    def disarm(self, subject: str | None = None) -> None:
        """Forbid triggers at once, also those that wait out a delay. Any thread may call this.

        Parameters
        ----------
        subject
            The one animal to disarm; by default, all.
        """
        self.triggers.set_armed(subject, armed=False)

    def news(self) -> list[Event]:
        """Return the events for arming and disarming since the last call. `process` does so too."""
        return self.triggers.news(ask_devices=True)

    def describe(self) -> list[str]:
        """Return a line for each animal: its device, its limits and its share of shams."""
        return list(map(self.triggers.describe, self.subjects))

    def draw_seed(self) -> None:
        """Give a fresh seed to each animal without one, and put it into `settings`.

        A `Pipeline` does so for a live source. It must come before the first sample.
        """
        policies, seed = self.triggers.policies, secrets.randbelow(10**9)
        if self.next_sample or not (
            lacking := [n for n in policies if policies[n].settings.seed is None]
        ):
            return
        self.triggers.seed(dict.fromkeys(lacking, seed))
        seeded = [
            each.changed(trigger={"seed": seed}) if each.trigger.seed is None else each
            for each in self.settings.each_animal
        ]
        self.settings = (
            self.settings.changed(animals=seeded) if self.settings.animals else seeded[0]
        )

    def close(self) -> None:
        """Disarm, switch the outputs off, and release them."""
        self.disarm()
        self._devices.close()


def new_engine(
    info: StreamInfo,
    settings: Settings,
    calibration: Calibration | None,
    outputs: TriggerOutputs | None,
) -> Engine:
    """Return a rig where there are triggers or several animals, and else the bare engine."""
    if outputs is None and not settings.animals:
        return Engine(info, settings, calibration)
    return Rig(
        info, settings if outputs else settings.without_targets(), calibration, trigger=outputs
    )


def load_kernels(settings: Settings | None = None, *, triggers: bool = True) -> None:
    """Compile or load the kernels now. Call this before connecting, so that no samples queue up.

    Parameters
    ----------
    settings
        Those that will be used; by default, the defaults.
    triggers
        False leaves out what only a `Rig` needs.
    """
    info, animals = StreamInfo(1000.0, ("EEG",)), (settings or Settings()).each_animal
    for detectors, swd in dict.fromkeys((each.detectors, each.swd) for each in animals):
        (Rig if triggers else Engine)(info, Settings(detectors=detectors, swd=swd))
    if any(each.trigger.veto_channel is not None for each in animals):
        Veto(info, dataclasses.replace(animals[0].trigger, veto_channel=1), ())
