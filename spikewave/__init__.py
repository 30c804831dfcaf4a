"""Real-time detection of spike-and-wave discharges in rodent EEG.

The names exported here are the public interface. Each loads on its first use, as in PEP 562, so
that a program pays only for what it needs. `__init__.pyi` lists them for type checkers.
"""

import importlib
from typing import Any

_EXPORTS = {
    "offline_replay.evoked.response": ["Response", "analyse_responses"],
    "offline_replay.evoked.settings": ["EvokedSettings", "load_evoked_settings"],
    "offline_replay.evoked.steps": [
        "band_waveforms",
        "cut_intervals",
        "find_afterdischarge",
        "find_spikes",
        "spectrum",
    ],
    "offline_replay.evoked.stimuli": ["Stimulus", "find_stimuli", "marked_stimuli"],
    "offline_replay.evoked.study": ["Study", "evoked"],
    "offline_replay.example": ["write_example"],
    "offline_replay.labels": ["read_labels"],
    "offline_replay.logs": ["read_events"],
    "offline_replay.loop_latency": ["measure_latency"],
    "offline_replay.methods.engine": ["ExactEngine"],
    "offline_replay.methods.focus": ["focus_map", "read_positions"],
    "offline_replay.methods.output": ["findings_folder", "write_findings"],
    "offline_replay.pacing": ["play"],
    "offline_replay.recording": ["Recording", "describe_recording", "open_recording"],
    "offline_replay.replay": ["replay", "replay_run"],
    "offline_replay.results.export": ["export", "export_file", "to_annotations"],
    "offline_replay.results.daily": ["DailyResults"],
    "offline_replay.figures": ["check_figure"],
    "offline_replay.results.report": ["check_report", "write_report"],
    "offline_replay.detection": ["detect"],
    "offline_replay.analysis": ["find_review"],
    "offline_replay.analysis.cache": ["EventCache"],
    "offline_replay.results.result": ["Results", "results_folder"],
    "offline_replay.review.server": ["Review"],
    "offline_replay.review.store": ["MarkKeeper"],
    "offline_replay.run_config": ["RunConfig"],
    "offline_replay.scoring.files": ["read_labels_for", "score_files"],
    "offline_replay.scoring.measures": ["Score"],
    "offline_replay.scoring.runs": ["score"],
    "offline_replay.scoring.tables": ["ScoreReport"],
    "offline_replay.scoring.tuning": ["Tuning", "tune"],
    "offline_replay.scoring.tuning_plot": ["plot_tuning"],
    "offline_replay.simulator.responsive": ["ResponsiveSimulation"],
    "offline_replay.simulator.simulation": ["Simulation"],
    "offline_replay.spans": ["Label"],
    "offline_replay.study": ["batch"],
    "offline_replay.study.tables": ["BatchResult"],
    "online.checkup": ["Checkup", "check_rig"],
    "online.checkup.channels": ["ChannelCheck"],
    "online.config": ["Settings", "load_settings", "save_settings"],
    "online.detectors": ["register_detector"],
    "online.detectors.protocol": ["ChannelDetection", "Detector"],
    "online.detectors.published.line_length": ["LineLengthSettings"],
    "online.detectors.published.ridge": ["RidgeSettings"],
    "online.detectors.published.spike_count": ["SpikeCountSettings"],
    "online.detectors.published.spikes": ["HfoSettings", "SpikesSettings"],
    "online.detectors.swd.settings": ["SwdSettings"],
    "online.dsp.jit": ["on_compile"],
    "online.dsp.preprocessor": ["Preprocessor"],
    "online.engine": ["Engine"],
    "online.chain": ["SubjectState"],
    "online.events": [
        "EpisodeEvent",
        "Event",
        "GapEvent",
        "LatencyEvent",
        "MarkerEvent",
        "QualityEvent",
        "Spread",
        "StatusEvent",
        "TriggerEvent",
    ],
    "online.monitor.link": ["Monitor"],
    "online.outputs.background": ["BackgroundSink"],
    "online.outputs.event_log": ["EventLog"],
    "online.outputs.publishers": ["open_publisher"],
    "online.outputs.summary": ["MeanDuration", "SubjectSummary", "Summary", "TriggerSummary"],
    "online.pipeline": ["Pipeline", "run_live"],
    "online.rig": ["Rig", "load_kernels"],
    "online.settings.calibration": ["Calibration", "load_calibration"],
    "online.settings.trigger": ["TriggerSettings"],
    "online.settings.validation": ["ValidatedSettings"],
    "online.triggers.devices": ["register_device", "send_test_pulse"],
    "online.triggers.devices.protocol": ["Device", "DeviceError"],
    "stream.address": ["is_address", "open_sender", "open_source", "register_source"],
    "stream.errors": ["InputError", "RunError", "Unreachable", "collected_notices"],
    "stream.extras": ["has_extra"],
    "stream.info": ["Chunk", "StreamInfo"],
    "stream.live": ["Marker", "Source", "SourceStatus"],
    "stream.lsl": ["list_streams"],
    "stream.output": ["check_output", "claim_outputs"],
    "stream.wording": ["format_duration", "format_table"],
    "stream.zeromq.sockets": ["make_key"],
}
_MODULES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("spikewave")
    if name not in _MODULES:
        raise AttributeError(f"module 'spikewave' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(_MODULES[name]), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
