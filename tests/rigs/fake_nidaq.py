"""A stand-in for NI's closed driver, beneath the real `nidaqmx` package.

It replaces only the class that calls the driver's C library, so all of the maker's Python runs.
"""

import re
import threading
import time
import warnings
from dataclasses import dataclass, field

import numpy as np
from nidaqmx import constants
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.errors import DaqError, DaqReadError, DaqWarning

TIMEBASE_HZ = 20e6
_EXISTS = re.compile(r"dev1/(ai[0-7]|ctr[01]|port0/line[0-7])", re.IGNORECASE)


@dataclass(eq=False)
class FakeTask:
    channels: list = field(default_factory=list)
    settings: dict = field(default_factory=dict)
    state: str = "new"
    """Then "committed" or "running". It is "void" for good once its board was unplugged."""
    started_at: float = 0.0


def _error(code):
    return DaqError(f"It is {code.name}.\n\nTask Name: _unnamedTask<0>", code)


class FakeDriver:
    """The board Dev1. Samples come only by `acquire`; `edges` has each (output, level) change."""

    def __init__(self):
        self.tasks, self.edges, self.levels = [], [], {}
        self.is_plugged, self.is_simulated, self.has_counters = True, False, True
        self.waiting, self.has_overrun = np.empty((0, 8)), False
        self.faults = {}
        """By method: an error code that its next call raises."""
        self.stuck_in, self.is_stuck, self.let_go = None, threading.Event(), threading.Event()

    def install(self, monkeypatch):
        monkeypatch.setattr("nidaqmx._library_interpreter.LibraryInterpreter", lambda: self)
        return self

    def acquire(self, volts):
        """Take rows of volts at the inputs ai0, ai1 and so on."""
        rows = np.pad(volts, [(0, 0), (0, 8 - volts.shape[1])])
        self.waiting = np.vstack([self.waiting, rows])
        (size,) = (task.settings["buffer"] for task in self.tasks if "buffer" in task.settings)
        self.has_overrun |= len(self.waiting) > size

    def unplug(self):
        self.is_plugged = False
        for task in self.tasks:
            task.state = "void"

    def _call(self, method, task):
        if self.stuck_in == method:
            self.is_stuck.set()
            assert self.let_go.wait(60)
        if method in self.faults:
            raise _error(self.faults.pop(method))
        if task.state == "void":
            raise _error(Code.RUNTIME_ABORTED_ROUTING)

    def _add(self, task, name, **settings):
        if not self.is_plugged:
            raise _error(Code.INVALID_DEVICE_ID)
        if not _EXISTS.fullmatch(name) or ("ctr" in name and not self.has_counters):
            raise _error(Code.PHYSICAL_CHAN_DOES_NOT_EXIST)
        task.channels.append(name)
        task.settings |= settings

    def _reserve(self, task):
        def resources(of):
            return {re.sub(r"ai\d", "ai", name.lower()) for name in of.channels}

        holders = [other for other in self.tasks if other.state in ("committed", "running")]
        if any(resources(other) & resources(task) for other in holders if other is not task):
            raise _error(Code.PAL_RESOURCE_RESERVED)

    def _set(self, task, level):
        name = task.channels[0].partition("/")[2]
        if self.levels.get(name, 0) != level:
            self.edges.append((name, level))
        self.levels[name] = level

    # The driver's side. A test holds these to the signatures of the real class.

    def get_system_info_attribute_string(self, attribute):
        assert attribute == 0x193B
        return "Dev1, Other" if self.is_plugged else "Other"

    def get_device_attribute_bool(self, device_name, attribute):
        assert attribute == 0x22CA
        return self.is_simulated

    def create_task(self, session_name):
        self.tasks.append(FakeTask())
        return self.tasks[-1], True

    def clear_task(self, task):
        self.tasks.remove(task)
        if task.state == "void":
            raise _error(Code.RUNTIME_ABORTED_ROUTING)

    def get_task_attribute_string(self, task, attribute):
        return {0x1276: "task", 0x1273: ", ".join(task.channels)}[attribute]

    def internal_get_last_created_chan(self):
        raise NotImplementedError

    def create_ai_voltage_chan(
        self,
        task,
        physical_channel,
        name_to_assign_to_channel,
        terminal_config,
        min_val,
        max_val,
        units,
        custom_scale_name,
    ):
        if max_val > 10:
            raise _error(Code.INVALID_ATTRIBUTE_VALUE)
        assert units == constants.VoltageUnits.VOLTS.value
        terminal = constants.TerminalConfiguration(terminal_config).name.replace("DEFAULT", "DIFF")
        self._add(task, physical_channel, terminal=terminal, range=(min_val, max_val))

    def create_co_pulse_chan_time(
        self,
        task,
        counter,
        name_to_assign_to_channel,
        units,
        idle_state,
        initial_delay,
        low_time,
        high_time,
    ):
        assert (units, idle_state) == (constants.TimeUnits.SECONDS.value, constants.Level.LOW.value)
        self._add(task, counter, delay_s=max(initial_delay, low_time), high_s=high_time)

    def create_do_chan(self, task, lines, name_to_assign_to_lines, line_grouping):
        self._add(task, lines)

    def cfg_samp_clk_timing(self, task, rate, source, active_edge, sample_mode, samps_per_chan):
        assert sample_mode == constants.AcquisitionType.CONTINUOUS.value
        task.settings |= {"rate": TIMEBASE_HZ / int(TIMEBASE_HZ / rate), "buffer": samps_per_chan}

    def cfg_implicit_timing(self, task, sample_mode, samps_per_chan):
        assert sample_mode == constants.AcquisitionType.FINITE.value
        task.settings["pulses"] = samps_per_chan

    def get_timing_attribute_double(self, task, attribute):
        assert attribute == 0x1344
        return task.settings["rate"]

    def get_chan_attribute_int32(self, task, channel, attribute):
        if attribute == 0x187F:
            return constants.ChannelType.DIGITAL_OUTPUT.value
        assert attribute == 0x1097
        return constants.TerminalConfiguration[task.settings["terminal"]].value

    def get_chan_attribute_string(self, task, channel, attribute):
        assert attribute == 0x18E1
        return f"/Dev1/PFI{12 + int(channel[-1])}"

    def get_write_attribute_uint32(self, task, attribute):
        assert attribute == 0x217F
        return 1

    def get_read_attribute_uint32(self, task, attribute):
        self._call("get_read_attribute_uint32", task)
        return {0x1223: len(self.waiting), 0x217B: len(task.channels)}[attribute]

    def task_control(self, task, action):
        assert action == constants.TaskMode.TASK_COMMIT.value
        self._reserve(task)
        task.state = "committed"

    def start_task(self, task):
        self._call("start_task", task)
        if task.state == "running":
            raise _error(Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING)
        self._reserve(task)
        task.state, task.started_at = "running", time.perf_counter()
        if "rate" in task.settings:
            self.waiting, self.has_overrun = self.waiting[:0], False
        if "high_s" in task.settings:
            self._set(task, 1)

    def is_task_done(self, task):
        self._call("is_task_done", task)
        end = task.started_at + task.settings["high_s"]
        return task.state != "running" or time.perf_counter() >= end

    def wait_until_task_done(self, task, time_to_wait):
        if not self.is_task_done(task):
            raise _error(Code.WAIT_UNTIL_DONE_DOES_NOT_INDICATE_DONE)

    def stop_task(self, task):
        is_done, task.state = self.is_task_done(task), "committed"
        self._set(task, 0)
        if not is_done:
            warnings.warn(DaqWarning("Stopped before it was done.", 200010), stacklevel=1)

    def write_digital_lines(
        self, task, num_samps_per_chan, auto_start, timeout, data_layout, write_array
    ):
        self._call("write_digital_lines", task)
        self._reserve(task)
        self._set(task, int(write_array))
        return 1

    def read_analog_f64(self, task, num_samps_per_chan, timeout, fill_mode, read_array):
        self._call("read_analog_f64", task)
        assert (task.state, fill_mode) == ("running", constants.FillMode.GROUP_BY_CHANNEL.value)
        assert (read_array.dtype, read_array.flags.c_contiguous) == (np.float64, True)
        assert timeout >= 0, "-1 waits for ever"
        if self.has_overrun:
            raise DaqReadError("Overwritten.", Code.SAMPLES_NO_LONGER_AVAILABLE, 0)
        rows, self.waiting = np.split(self.waiting, [num_samps_per_chan])
        if len(rows) < num_samps_per_chan:
            time.sleep(min(timeout, 0.01))
            raise DaqReadError("Timed out.", Code.SAMPLES_NOT_YET_AVAILABLE, len(rows))
        read_array[:] = rows[:, [int(name[-1]) for name in task.channels]].T
        return read_array, len(rows)
