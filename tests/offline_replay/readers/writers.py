"""One recording in each format that we can write. Each returns a path and keywords to open it."""

import itertools
import json
import struct
from datetime import UTC, datetime, timedelta

import edfio
import hdf5storage
import numpy as np
import scipy.io

STEP_UV = 0.125
START = datetime(2025, 4, 3, 23, 59, 50)
NAMES = ["CH1", "CH2"]


def steps(samples):
    return np.rint(samples / STEP_UV).astype("<i2")


def edf(folder, samples, rate_hz, kind=edfio.Edf, signal=edfio.EdfSignal, name="rat.edf"):
    ranges = {"physical_range": (-4, 4), "digital_range": (-32000, 32000)}
    signals = [
        signal(column / 1e3, rate_hz, label=label, physical_dimension="mV", **ranges)
        for label, column in zip(NAMES, samples.T.astype(float), strict=True)
    ]
    kind(
        signals,
        recording=edfio.Recording(startdate=START.date()),
        starttime=START.time(),
        annotations=[edfio.EdfAnnotation(2, 1, "dose")],
    ).write(folder / name)
    return folder / name, {}


def bdf(folder, samples, rate_hz):
    return edf(folder, samples, rate_hz, edfio.Bdf, edfio.BdfSignal, "rat.bdf")


def open_ephys_binary(folder, samples, rate_hz, numbers=None, place="experiment1/recording1"):
    numbers = 5000 + np.arange(len(samples)) if numbers is None else numbers
    own = folder / "session" / "Record Node 101" / place
    data, lines = own / "continuous" / "Board-100.A", own / "events" / "Board-100.A" / "TTL"
    data.mkdir(parents=True)
    lines.mkdir(parents=True)
    steps(samples).tofile(data / "continuous.dat")
    np.save(data / "sample_numbers.npy", numbers)
    np.save(data / "timestamps.npy", numbers / rate_hz)
    edges = numbers[0] + np.array([2, 3]) * round(rate_hz)
    for name, values in {"sample_numbers": edges, "timestamps": edges / rate_hz}.items():
        np.save(lines / f"{name}.npy", values)
    np.save(lines / "states.npy", np.array([1, -1], np.int16))
    stream = {"folder_name": "Board-100.A/", "sample_rate": rate_hz, "stream_name": "A"}
    channels = [{"channel_name": n, "bit_volts": STEP_UV, "units": ""} for n in NAMES]
    structure = {
        "GUI version": "0.6.7",
        "continuous": [stream | {"num_channels": 2, "channels": channels}],
        "events": [stream | {"folder_name": "Board-100.A/TTL/", "channel_name": "TTL"}],
    }
    (own / "structure.oebin").write_text(json.dumps(structure))
    since_ms = round(1000 * START.replace(tzinfo=UTC).timestamp())
    message = f"Software Time (milliseconds since midnight Jan 1st 1970 UTC): {since_ms}\n"
    (own / "sync_messages.txt").write_text(message)
    return folder / "session", {}


def open_ephys_legacy(folder, samples, rate_hz, skipped=0):
    own = folder / "legacy"
    own.mkdir()
    for name, column in zip(NAMES, steps(samples).T, strict=True):
        fields = {"format": "'Open Ephys Data Format'", "version": 0.4, "channel": f"'{name}'"}
        fields |= {"date_created": f"'{START:%d-%b-%Y %H%M%S}'", "sampleRate": round(rate_hz)}
        fields |= {"bitVolts": STEP_UV}
        header = "".join(f"header.{key} = {value};\n" for key, value in fields.items())
        with (own / f"100_{name}.continuous").open("wb") as file:
            file.write(header.encode().ljust(1024))
            for index, record in enumerate(column.reshape(-1, 1024)):
                file.write(struct.pack("<qHH", 1024 * index + skipped * (index > 1), 1024, 0))
                file.write(record.astype(">i2").tobytes() + bytes([*range(9), 255]))
    (own / "messages.events").write_text(f"0 Software time: 5@1000Hz\n{2 * rate_hz:.0f} dose\n")
    return own, {}


def tdt(folder, samples, rate_hz, more=()):
    own, points = folder / "Block-1", 256
    own.mkdir()
    began = START.replace(tzinfo=UTC).timestamp()

    def entry(kind, name, channel=0, at_s=0.0, offset=0, size=10, rate=0.0):
        return struct.pack("<ii4sIdqif", size, kind, name, channel, began + at_s, offset, 0, rate)

    index, data = [entry(0, b""), entry(0x8801, b"\1")], b""
    for first in range(0, len(samples), points):
        for channel, column in enumerate(samples.T, start=1):
            at_s = first / rate_hz
            index.append(entry(0x8101, b"EEGw", channel, at_s, len(data), 10 + points, rate_hz))
            data += (column[first : first + points] * 1e-6).astype("<f4").tobytes()
    dose = int.from_bytes(b"dose", "little")
    index.append(entry(0x101, b"dose", 0, 2.0, struct.unpack("<q", struct.pack("<d", 2.5))[0]))
    index.append(entry(0x102, b"dos\\", dose, 3.0))
    index += [entry(*each) for each in more]
    index.append(entry(0x8801, b"\2", at_s=len(samples) / rate_hz))
    fields = {"StoreName": "EEGw", "HeadName": "EEGw", "Enabled": 1, "CircType": 0, "NumChan": 2}
    fields |= {"StrobeMode": 0, "TankEvType": 0x8101, "NumPoints": points, "DataFormat": 0}
    store = "".join(
        f"NAME={k};TYPE=T;VALUE={v};\n" for k, v in {**fields, "SampleFreq": rate_hz}.items()
    )
    contents = {
        "tsq": b"".join(index),
        "tev": data,
        "Tdx": b"",
        "Tbk": f"[STOREHDRITEM]{store}".encode(),
    }
    for suffix, content in contents.items():
        (own / f"Tank_Block-1.{suffix}").write_bytes(content)
    return own, {}


def xdf(folder, samples, rate_hz, times_s=None):
    times_s = 100 + np.arange(len(samples)) / rate_hz if times_s is None else times_s

    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def header(number, kind, count, rate, form, desc=""):
        fields = {"name": kind, "type": kind, "channel_count": count, "nominal_srate": rate}
        fields |= {"channel_format": form, "desc": desc}
        text = "".join(f"<{key}>{value}</{key}>" for key, value in fields.items())
        return chunk(2, struct.pack("<I", number) + f"<info>{text}</info>".encode())

    described = "".join(
        f"<channel><label>{n}</label><unit>microvolts</unit></channel>" for n in NAMES
    )
    rows = b"".join(
        struct.pack("<Bd2f", 8, at, *row) for at, row in zip(times_s, samples, strict=True)
    )
    parts = [
        b"XDF:"
        + chunk(
            1,
            f"<info><version>1.0</version><datetime>{START.isoformat()}</datetime></info>".encode(),
        ),
        header(1, "Markers", 1, 0, "string"),
        header(2, "EEG", 2, rate_hz, "float32", f"<channels>{described}</channels>"),
        chunk(3, struct.pack("<IBBBdBB", 1, 1, 1, 8, times_s[0] + 2, 1, 4) + b"dose"),
        chunk(3, struct.pack("<IBI", 2, 4, len(samples)) + rows),
    ]
    (folder / "rat.xdf").write_bytes(b"".join(parts))
    return folder / "rat.xdf", {}


def nwb(folder, samples, rate_hz, times_s=None):
    import pynwb

    file = pynwb.NWBFile("simulated", "rat", START.replace(tzinfo=UTC))
    group = file.create_electrode_group("screws", "", "cortex", file.create_device("amplifier"))
    file.add_electrode_column("label", "its name")
    for name in NAMES:
        file.add_electrode(group=group, location="cortex", label=name)
    timing = {"rate": float(rate_hz)} if times_s is None else {"timestamps": times_s}
    series = pynwb.ecephys.ElectricalSeries(
        name="EEG",
        data=steps(samples),
        electrodes=file.create_electrode_table_region([0, 1], "both"),
        conversion=1e-6,
        channel_conversion=[STEP_UV] * 2,
        **timing,
    )
    file.add_acquisition(series)
    file.add_epoch(2.0, 3.0, ["dose"])
    with pynwb.NWBHDF5IO(folder / "rat.nwb", "w") as out:
        out.write(file)
    return folder / "rat.nwb", {}


def mat5(folder, samples, rate_hz):
    names = np.array(NAMES, object)
    session = {"eeg": samples.T / 1e3, "Fs": rate_hz, "labels": names, "units": "mV", "weight": 250}
    scipy.io.savemat(folder / "rat.mat", {"session": session}, do_compression=True)
    return folder / "rat.mat", {}


def mat73(folder, samples, rate_hz):
    values = {
        "data": samples,
        "t": np.arange(len(samples)) / rate_hz,
        "labels": NAMES,
        "unit": "uV",
    }
    hdf5storage.savemat(str(folder / "rat.mat"), values, store_python_metadata=False)
    return folder / "rat.mat", {}


def labchart_mat(folder, samples, rate_hz):
    count, days = len(samples), (START - datetime(1970, 1, 1)) / timedelta(1) + 719_529
    values = {"data": samples.T.ravel() / 1e6, "datastart": [[1], [count + 1]], "titles": NAMES}
    values |= {"dataend": [[count], [2 * count]], "samplerate": [[rate_hz]] * 2, "unittext": ["V"]}
    values |= {"unittextmap": [[1], [1]], "blocktimes": days, "tickrate": rate_hz}
    values |= {"com": [[-1, 1, 2 * rate_hz, 1, 1]], "comtext": ["dose"]}
    scipy.io.savemat(folder / "rat.mat", values)
    return folder / "rat.mat", {}


def npy(folder, samples, rate_hz):
    np.save(folder / "rat.npy", samples)
    return folder / "rat.npy", {"rate_hz": rate_hz, "unit": "uV"}


def npy_by_channel(folder, samples, rate_hz):
    return npy(folder, np.ascontiguousarray(samples.T), rate_hz)


def npz(folder, samples, rate_hz):
    np.savez(folder / "rat.npz", eeg=samples, sfreq=rate_hz, ch_names=NAMES, unit="uV")
    return folder / "rat.npz", {}


def raw(folder, samples, rate_hz):
    (folder / "rat.dat").write_bytes(bytes(6) + steps(samples).tobytes())
    layout = {"dtype": "int16", "n_channels": 2, "header_bytes": 6}
    return folder / "rat.dat", layout | {"rate_hz": rate_hz, "scale": STEP_UV}


def csv(folder, samples, rate_hz):
    table = np.column_stack([np.arange(len(samples)) / rate_hz, samples])
    np.savetxt(
        folder / "rat.csv", table, "%.3f", ",", header="Time (s),CH1 (uV),CH2 (uV)", comments=""
    )
    return folder / "rat.csv", {}


def labchart(folder, samples, rate_hz):
    days = (START - datetime(1899, 12, 30)) / timedelta(1)
    lines = [
        f"Interval=\t{1000 / rate_hz} ms",
        f"ExcelDateTime=\t{days:.16e}\t",
        "TimeFormat=\tStartOfBlock",
    ]
    lines += ["ChannelTitle=\tCH1\tCH2", "Range=\t10.000 mV\t10.000 mV"]
    for row, (a, b) in enumerate(samples.astype(float) / 1e3):
        lines.append(f"{row / rate_hz}\t{a:.6f}\t{b:.6f}" + "\t#* dose " * (row == 2 * rate_hz))
    (folder / "rat.txt").write_text("\n".join(lines).replace(".", ",") + "\n", newline="\r\n")
    return folder / "rat.txt", {}


def sleepsign(folder, samples, rate_hz):
    lines = ["File name,rat.kcd", "Result analysis file name,rat.raf", "", "Time,uV,uV,"]
    for row, (a, b) in enumerate(samples):
        at = START + timedelta(seconds=row / rate_hz)
        lines.append(f"{at:%m/%d/%Y  %H:%M:%S}.{at.microsecond // 1000:03},{a:f},{b:f},")
    (folder / "rat.txt").write_text("\n".join(lines) + "\n")
    return folder / "rat.txt", {}


def mne_raw(folder, samples, rate_hz):
    import mne

    info = mne.create_info([*NAMES, "STI", "loose"], rate_hz, ["eeg", "ecog", "stim", "eeg"])
    info["bads"] = ["loose"]
    data = np.hstack([samples, samples]).T.astype(float) / 1e6
    made = mne.io.RawArray(data, info, first_samp=round(3 * rate_hz), verbose="error")
    made.set_annotations(mne.Annotations([2], [1], ["dose"]))
    return made.set_meas_date(START.replace(tzinfo=UTC) - timedelta(seconds=3)), {}


def spike2(folder, samples, rate_hz, pauses_s=(0, 0)):
    """Each channel may pause after its fourth block."""
    tick_s, per_block = 1 / rate_hz / 10, 500
    moment = (0, START.second, START.minute, START.hour, START.day, START.month, START.year)
    data = bytearray(
        struct.pack("<h10s8xHH6xh12xd6BH", 6, b"(C) CED 87", 1, 1, 32, tick_s, *moment)
    )
    data = data.ljust(5120, b"\0")
    firsts = range(0, len(samples), per_block)
    size = 20 + 2 * per_block
    for number, name in enumerate(NAMES):
        place = 5120 + number * size
        own = (place, len(firsts), 0, 10, b"\3" + name.encode(), 1, STEP_UV * 6553.6, 0, b"\2uV", 1)
        struct.pack_into("<6xi4xHH8x72x4xi2x10s4xBxff6sH", data, 512 + 140 * number, *own)
    for first, number in itertools.product(firsts, (0, 1)):
        values = steps(samples)[first : first + per_block, number].astype("<i2")
        tick = 10 * first + round(pauses_s[number] / tick_s) * (first >= 4 * per_block)
        later = len(data) + 2 * size if first < firsts[-1] else -1
        head = struct.pack("<4i2h", -1, later, tick, tick + 10 * (len(values) - 1), 1, len(values))
        data += (head + values.tobytes()).ljust(size, b"\0")
    (folder / "rat.smr").write_bytes(data)
    return folder / "rat.smr", {}


def brainvision(folder, samples, rate_hz, markers=""):
    names = "".join(f"Ch{n}={name},,{STEP_UV},µV\n" for n, name in enumerate(NAMES, 1))
    (folder / "rat.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\n"
        "DataFile=rat.eeg\nMarkerFile=rat.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels=2\nSamplingInterval={1e6 / rate_hz}\n"
        f"[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n{names}",
        "utf-8",
    )
    (folder / "rat.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        f"Mk1=New Segment,,1,1,0,{START:%Y%m%d%H%M%S%f}\n"
        f"Mk2=Comment,dose,{1 + round(2 * rate_hz)},1,0\n{markers}"
    )
    steps(samples).astype("<f4").tofile(folder / "rat.eeg")
    return folder / "rat.vhdr", {}


def blackrock(folder, samples, rate_hz):
    """Version 2.3."""
    began = (START.year, START.month, 4, START.day, START.hour, START.minute, START.second, 0)
    clock = (round(30_000 / rate_hz), 30_000, *began, 2)
    data = struct.pack("<8s2BI16s256x2I8HI", b"NEURALCD", 2, 3, 314 + 2 * 66, b"raw", *clock)
    for number, name in enumerate(NAMES, 1):
        ranges = (-32760, 32760, -4095, 4095, b"uV")
        data += struct.pack("<2sH16s2B4h16s20x", b"CC", number, name.encode(), 1, number, *ranges)
    data += struct.pack("<BII", 1, 0, len(samples)) + steps(samples).astype("<i2").tobytes()
    (folder / "rat.ns2").write_bytes(data)
    return folder / "rat.ns2", {}


def spike_glx(folder, samples, rate_hz):
    """A National Instruments stream."""
    steps(samples).astype("<i2").tofile(path := folder / "rat_g0_t0.nidq.bin")
    fields = {"typeThis": "nidq", "niSampRate": rate_hz, "nSavedChans": 2, "firstSample": 0}
    fields |= {"fileName": path, "fileSizeBytes": path.stat().st_size, "snsMnMaXaDw": "2,0,0,0"}
    fields |= {"niAiRangeMax": 4.096, "niAiRangeMin": -4.096, "niMNGain": 1000, "niMAGain": 1}
    fields |= {"acqMnMaXaDw": "2,0,0,0", "snsSaveChanSubset": "all", "niMaxInt": 32768}
    fields |= {"fileTimeSecs": len(samples) / rate_hz, "fileCreateTime": START.isoformat()}
    fields["~snsChanMap"] = "(2,0,1,0,0)(MN0C0;0:0)(MN1C0;1:1)"
    path.with_suffix(".meta").write_text("".join(f"{k}={v}\n" for k, v in fields.items()))
    return path, {}


def pvfs(folder, samples, rate_hz, gap_s=0.0):
    from pvfs_tools.Core.pvfs_binding import HighTime
    from pvfs_tools.Core.pvfs_data_file import PvfsDataFile

    file, began = PvfsDataFile(), START.replace(tzinfo=UTC).timestamp()
    assert file.create(str(folder / "rat.pvfs"))
    file.set_experiment_info("rat", start_time=HighTime.from_seconds(began))
    for name, column in zip(NAMES, samples.T, strict=True):
        channel = file.create_channel(name, data_rate=rate_hz, unit="uV")
        for first in range(0, len(column), 2048):
            at = HighTime.from_seconds(began + first / rate_hz + gap_s * (first > 0))
            channel.append_block(at, column[first : first + 2048].tolist())
    file.close()
    return folder / "rat.pvfs", {}


def ndf(path, transmitters, seconds, *, payload=0, first_clock=0, loss=0.0, bad=0, lost_s=(0, 0)):
    """`transmitters` has each one's counts by its number. They send with scatter, and drift."""
    chance = np.random.default_rng(len(path.name) + first_clock)
    clocks = np.arange(128 * seconds)
    parts = [(256 * clocks - 0.5, 0 * clocks, (first_clock + clocks) % 2**16)]
    for number, counts in transmitters.items():
        period = 32768 * seconds // len(counts)
        ticks = (period * np.arange(len(counts)) * (1 + 1e-6)).astype(int) + 10 + number % 20
        kept = (chance.random(len(counts)) >= loss) & np.isfinite(counts)
        ticks += chance.integers(0, 16, len(counts))
        parts.append((ticks[kept], np.full(kept.sum(), number), counts[kept]))
    numbers = chance.choice([0, 15, 77, *transmitters], bad)
    parts.append(
        (chance.integers(0, 32768 * seconds, bad), numbers, chance.integers(0, 2**16, bad))
    )
    ticks, numbers, values = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(ticks, kind="stable")
    order = order[(ticks[order] < 32768 * lost_s[0] - 1) | (ticks[order] > 32768 * lost_s[1] - 1)]
    messages = np.zeros(len(order), [("", "u1"), ("", ">u2"), ("", "u1"), ("", "u1", payload)])
    for field, column in zip(messages.dtype.names, (numbers, values, ticks % 256), strict=False):
        messages[field] = column[order]
    text = f"<payload>{payload}</payload>".encode()
    head = struct.pack(">4sIII", b" ndf", 16, 100, len(text)) + text
    path.write_bytes(head.ljust(100, b"\0") + messages.tobytes())
    return path


WITH_MARKS = (
    brainvision,
    edf,
    bdf,
    open_ephys_binary,
    open_ephys_legacy,
    xdf,
    nwb,
    labchart_mat,
    labchart,
    mne_raw,
)
WITH_START = (*WITH_MARKS, tdt, sleepsign, spike2, pvfs)
EVERY = (*WITH_START, mat5, mat73, npy, npy_by_channel, npz, raw, csv)
