"""EEG, NetCDF, TDMS, COMTRADE, Modelica and saved frames, each written by its own library."""

import contextlib
import struct
import sys

import h5py
import mne
import netCDF4
import nptdms
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from streamgc.batch.playback import open_playback
from streamgc.batch.whole import read_parts
from streamgc.errors import InputError
from streamgc.ingest.discovery import recording_files
from streamgc.ingest.frames import open_frame
from tests.support.binary_files import read
from tests.support.exports import VALUES, moments, seconds

X = VALUES[:150]
TRIALS = X.reshape(5, 30, 2)


def trials_of(path, **options):
    with open_playback([path], options) as playback:
        return read_parts(playback)[0]


def assert_trials(path, rate, scale=1):
    parts = trials_of(path)
    np.testing.assert_allclose([part.values for part in parts], TRIALS * scale, rtol=1e-6)
    assert {(part.names, part.rate) for part in parts} == {(("a", "b"), rate)}


def write_raw(path):
    info = mne.create_info(["a", "b"], 100, "eeg")
    raw = mne.io.RawArray(
        X.T * 1e-6, info, first_samp=70 * (path.suffix != ".set"), verbose="error"
    )
    raw.set_annotations(mne.Annotations([0.2, 0.995], [0.1, 0], ["cue", "boundary"]))
    if path.suffix == ".set":
        raw.export(path, verbose="error")
    else:
        raw.save(path, verbose="error")
    return path


@pytest.mark.parametrize(("name", "scale"), [("r.set", 1), ("r.fif", 1e-6), ("r.fif.gz", 1e-6)])
def test_continuous_eeg_keeps_its_unit_its_marks_and_its_cuts(tmp_path, name, scale):
    recording, values, times, gaps = read(write_raw(tmp_path / name))
    assert (recording.channels, recording.rate, gaps) == (("a", "b"), 100, [100])
    np.testing.assert_allclose(values, X * scale, rtol=1e-6)
    np.testing.assert_allclose(times, np.arange(150) / 100)
    cue = recording.annotations[0]
    assert (cue.time, cue.duration, cue.text) == (pytest.approx(0.2), pytest.approx(0.1), "cue")


def test_triggers_become_marks_and_what_is_marked_bad_is_left_out(tmp_path):
    info = mne.create_info(["a", "b", "noisy", "TRIG"], 100, ["eeg", "eeg", "eeg", "stim"])
    info["bads"] = ["noisy"]
    table = np.column_stack([X, X[:, 0], 5 * (np.arange(150) == 40)])
    raw = mne.io.RawArray(table.T, info, first_samp=9, verbose="error")
    raw.set_annotations(mne.Annotations([1], [0.1], ["BAD_blink"]))
    raw.save(path := tmp_path / "r_raw.fif", verbose="error")
    recording, values, _, _ = read(path)
    assert [each.name for each in recording.ignored] == ["noisy", "TRIG"]
    assert (recording.annotations[0].time, recording.annotations[0].text) == (0.4, "5")
    assert np.flatnonzero(np.isnan(values[:, 0])).tolist() == list(range(100, 110))
    assert read(path, channels="noisy,a")[0].channels == ("noisy", "a")


def epochs():
    events = np.column_stack([np.arange(5) * 50 + 10, [0] * 5, [1, 2, 1, 2, 1]])
    info, kinds = mne.create_info(["a", "b"], 100, "eeg"), {"left": 1, "right": 2}
    return mne.EpochsArray(
        TRIALS.transpose(0, 2, 1) * 1e-6, info, events, -0.1, kinds, verbose="error"
    )


@pytest.mark.parametrize(("name", "scale"), [("r.set", 1), ("r-epo.fif", 1e-6)])
def test_epochs_are_trials(tmp_path, name, scale):
    save = epochs().export if name == "r.set" else epochs().save
    save(path := tmp_path / name, verbose="error")
    assert_trials(path, 100, scale)
    np.testing.assert_allclose(trials_of(path)[1].times, np.arange(-10, 20) / 100, atol=1e-9)


def test_an_average_is_refused(tmp_path):
    epochs().average().save(tmp_path / "r-ave.fif", verbose="error")
    with pytest.raises(InputError, match="no recording but MNE's 'evoked'"):
        read(tmp_path / "r-ave.fif")


def cells(*items):
    made = np.empty(len(items), object)
    for at, item in enumerate(items):
        made[at] = item
    return made


@pytest.mark.parametrize("form", ["cells", "stacked", "7.3"])
def test_fieldtrip_gives_trials_at_the_rate_of_their_times(tmp_path, form):
    path, times, trials = tmp_path / "r.mat", np.arange(30) / 250, TRIALS.transpose(0, 2, 1)
    if form == "7.3":
        with h5py.File(path, "w") as file:
            parts = {
                "label": [np.array([[ord(name)]], "u2") for name in "ab"],
                "trial": TRIALS,
                "time": [times[:, None]] * 5,
            }
            for key, arrays in parts.items():
                saved = [
                    file.create_dataset(f"#refs#/{key}{n}", data=a) for n, a in enumerate(arrays)
                ]
                for each in saved if key == "label" else ():
                    each.attrs["MATLAB_class"] = np.bytes_("char")
                file.create_dataset(
                    f"data/{key}", data=[[s.ref] for s in saved], dtype=h5py.ref_dtype
                )
    else:
        data = {"hdr": {"Fs": 1000.0}, "label": cells("a", "b"), "trial": trials, "time": times}
        if form == "cells":
            data |= {"trial": cells(*trials), "time": cells(*[times] * 5)}
        savemat(path, {"data": data})
    assert_trials(path, 250)


@pytest.mark.parametrize("layout", ["binTrans", "binNormal"])
def test_a_modelica_result_has_its_names_and_time(tmp_path, layout):
    def letters(*texts):
        return np.array([list(text.ljust(12)) for text in texts])

    matrices = {
        "name": letters("Time", "area", "pump.flow", "pipe.back", "level"),
        "dataInfo": np.array([[0, 1], [1, 2], [2, 2], [2, -2], [2, 3]], "i4"),
        "data_1": np.array([[0, 2.0], [3, 2]]),
        "data_2": np.column_stack([np.arange(150) / 50, X]),
    }
    matrices = {k: v.T.copy() if layout == "binTrans" else v for k, v in matrices.items()}
    kind = {"Aclass": letters("Atrajectory", "1.1", "", layout)}
    savemat(path := tmp_path / "r.mat", kind | matrices, format="4")
    recording, values, _, _ = read(path)
    assert (recording.channels, recording.rate) == (("pump.flow", "level"), 50)
    np.testing.assert_array_equal(values, X)
    np.testing.assert_array_equal(read(path, channels="pipe.back,level")[1], X * [-1, 1])


def test_an_array_is_kept_whatever_its_name(tmp_path):
    columns = {"time": np.arange(150) / 8, "seq": np.arange(150.0), "id": X[:, 0], "Ts": X[:, 1]}
    savemat(tmp_path / "r.mat", columns)
    np.save(tmp_path / "r.npy", pd.DataFrame(columns).to_records(index=False))
    assert [read(tmp_path / name)[0].channels for name in ("r.mat", "r.npy")] == [("id", "Ts")] * 2


def write_netcdf(path, version="NETCDF4"):
    with netCDF4.Dataset(path, "w", format=version) as file:
        for name, size in {"time": None, "site": 2, "letters": 5, "z": 1, "ends": 2}.items():
            file.createDimension(name, size)
        time = file.createVariable("time", "f8", ["time"])
        time.setncatts({"units": "hours since 2023-12-30 23:00:00 +01:00", "bounds": "spans"})
        time[:] = np.arange(150) / 6
        file.createVariable("spans", "f8", ["time", "ends"])[:] = X
        names = file.createVariable("name", "S1", ["site", "letters"])
        names.cf_role = "timeseries_id"
        names[:] = np.array(["hill", "shore"], "S5").view("S1").reshape(2, 5)
        packed = file.createVariable("wind", "i2", ["time", "z"], fill_value=-99)
        packed.scale_factor = 0.01
        packed[:] = np.ma.masked_array(X[:, :1], np.arange(150) == 3)
        file.createVariable("temp", "f8", ["time", "site"])[:] = X
        file.createVariable("qc_wind", "i1", ["time"])[:] = np.arange(150) % 3
        file.createVariable("height", "f4", ["site"])[:] = [1, 2]
    return path


@pytest.mark.parametrize("version", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_is_unpacked_dated_and_named_by_its_coordinates(tmp_path, version):
    recording, values, times, _ = read(write_netcdf(tmp_path / "r.nc", version))
    assert (recording.channels, recording.rate) == (("wind", "temp.hill", "temp.shore"), 1 / 600)
    np.testing.assert_allclose(times, seconds(600), rtol=1e-12)
    np.testing.assert_array_equal(values[:, 1:], X)
    np.testing.assert_allclose(values[:, 0], np.where(np.arange(150) == 3, np.nan, X[:, 0]))


def test_netcdf_with_time_last_and_no_dates(tmp_path):
    with netCDF4.Dataset(path := tmp_path / "r.nc", "w") as file:
        group = file.createGroup("rig")
        group.createDimension("n", 150), group.createDimension("depth", 2)
        group.createVariable("depth", "f4", ["depth"])[:] = [0.1, 20]
        group.createVariable("t", "f8", ["n"])[:] = np.arange(150) / 4
        group.createVariable("u", "f8", ["depth", "n"])[:] = X.T
    recording, values, _, _ = read(path)
    assert (recording.channels, recording.rate) == (("rig.u.0.1", "rig.u.20"), 4)
    np.testing.assert_array_equal(values, X)


def write_tdms(path):
    with nptdms.TdmsWriter(path) as writer:
        for rows in np.split(X, 3):
            channels = [
                nptdms.ChannelObject("rig", name, column.copy(), {"wf_increment": 0.002})
                for name, column in zip("ab", rows.T, strict=True)
            ]
            slow = nptdms.ChannelObject("room", "temp", rows[:5, 0].copy(), {"wf_increment": 0.02})
            writer.write_segment([*channels, slow, nptdms.ChannelObject("rig", "note", ["x"])])
    return path


def test_tdms_gives_the_channels_that_were_sampled_together(tmp_path):
    recording, values, times, _ = read(path := write_tdms(tmp_path / "r.tdms"))
    assert (recording.channels, recording.rate, times[-1]) == (("a", "b"), 500, 0.298)
    np.testing.assert_array_equal(values, X)
    assert [each.name for each in recording.ignored] == ["note", "temp"]
    assert read(path, channels="temp")[0].rate == 50


def test_tdms_is_timed_by_a_channel_of_dates(tmp_path):
    columns = {"when": seconds(60).astype("M8[s]").astype("M8[us]"), "a": X[:, 0], "b": X[:, 1]}
    with nptdms.TdmsWriter(path := tmp_path / "r.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("g", k, v.copy()) for k, v in columns.items()])
    recording, _, times, _ = read(path)
    assert (recording.channels, recording.rate) == (("a", "b"), 1 / 60)
    np.testing.assert_array_equal(times, seconds(60))


def write_comtrade(path, form="ASCII", rates="1\n1000,150"):
    """Its library only reads."""
    analog = "".join(
        f"{n},{k},,,A,0.01,0,0,-32767,32767,1,1,P\n" for n, k in enumerate(["Id", "Vü"], 1)
    )
    configuration = (
        f"YARD,RELAY,1999\n3,2A,1D\n{analog}1,TRIP,,,0\n50\n{rates}\n"
        f"17/03/2025,09:00:00.000000\n17/03/2025,09:00:00.020000\n{form}\n1\n"
    ).encode("cp1252")
    rows = [
        (n + 1, 1000 * n, round(100 * a), round(100 * b), int(n > 20)) for n, (a, b) in enumerate(X)
    ]
    data = b"".join(
        b"%d,%d,%d,%d,%d\r\n" % row if form == "ASCII" else struct.pack("<IIhhH", *row)
        for row in rows
    )
    if path.suffix == ".cff":
        parts = b"--- file type: CFG ---\r\n%b--- file type: DAT %b ---\r\n%b"
        path.write_bytes(parts % (configuration, form.encode(), data))
    else:
        path.with_suffix(".cfg").write_bytes(configuration)
        path.with_suffix(".DAT").write_bytes(data)
    return path


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
@pytest.mark.parametrize("name", ["r.cfg", "r.DAT", "r.cff"])
def test_comtrade_is_opened_by_any_of_its_files(tmp_path, name, form):
    recording, values, _, _ = read(path := write_comtrade(tmp_path / name, form))
    assert (recording.channels, recording.rate) == (("Id", "Vü", "TRIP"), 1000)
    np.testing.assert_allclose(values, np.column_stack([X, np.arange(150) > 20]))
    assert [(mark.time, mark.text) for mark in recording.annotations] == [(0.02, "trigger")]
    assert set(recording_files(path)) == set(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["ASCII", "BINARY"])
def test_comtrade_that_is_cut_short_gets_no_zeros(tmp_path, form):
    path = write_comtrade(tmp_path / "r.DAT", form)
    path.write_bytes(path.read_bytes()[:-7])
    recording, values, _, _ = read(path)
    assert (len(values), "149 of its 150" in recording.notes[0]) == (149, True)


def test_comtrade_at_two_rates_counts_what_it_leaves_out(tmp_path):
    recording, values, _, _ = read(write_comtrade(tmp_path / "r.cfg", rates="2\n1000,50\n200,150"))
    assert (recording.rate, recording.tally.dropped) == (200, {"other_rate": 50})
    np.testing.assert_allclose(values[:, :2], X[50:])


def test_a_dat_file_beside_another_kind_of_cfg_is_text(tmp_path):
    np.savetxt(tmp_path / "r.dat", X)
    (tmp_path / "r.cfg").write_text("[logger]\nport = 3\n")
    np.testing.assert_array_equal(read(tmp_path / "r.dat")[1], X)


FRAMES = {
    "durations": pd.DataFrame(X, pd.to_timedelta(np.arange(150) * 4, "ms"), ["a", "b"]),
    "periods": pd.DataFrame(X, pd.period_range("2000-01-01", periods=150), ["a", "b"]),
    "seconds": pd.DataFrame(X, np.arange(150) / 8, ["a", "b"]),
    "a range of times": pd.DataFrame(X, pd.RangeIndex(0, 600, 4, name="time_ms"), ["a", "b"]),
    "kept row numbers": pd.DataFrame(X, np.arange(150) ** 2, ["a", "b"]),
    "newest first": pd.DataFrame(X, moments(-60), ["a", "b"]),
    "odd names": pd.DataFrame(X, None, ["Temp\n(C)", "# of cars"]),
    "ranks": pd.DataFrame(
        {"a": X[:, 0], "b": pd.Categorical(["low", "high"] * 75, ["low", "high"], ordered=True)}
    ),
    "series in the index": pd.DataFrame(X, moments(60), ["a", "b"]).stack().to_frame("value"),
}


@pytest.mark.parametrize("kind", FRAMES)
def test_a_saved_frame_reads_as_the_frame_does(tmp_path, kind):
    FRAMES[kind].to_parquet(tmp_path / "r.parquet")
    recording, values, _, _ = read(tmp_path / "r.parquet")
    with open_frame(FRAMES[kind]) as frame:
        np.testing.assert_array_equal(values, np.vstack([b.values for b in frame.blocks()]))
    assert (recording.channels, recording.rate) == (frame.channels, frame.rate)


@pytest.mark.parametrize(
    "units", [{"kiln": [4, 7, 1, 2, 9]}, {"hall": ["n"], "kiln": list("vwxyz")}]
)
def test_the_units_in_a_saved_index_are_trials(tmp_path, units):
    levels = units | {"time": moments(1, 30)}
    index = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    pd.DataFrame(X, index, ["a", "b"]).to_parquet(tmp_path / "r.parquet")
    assert_trials(tmp_path / "r.parquet", 1)


WRITERS = {
    "r.set": (write_raw, "mne", "eeg"),
    "r.fif": (write_raw, "mne", "eeg"),
    "r.nc": (lambda path: write_netcdf(path, "NETCDF3_CLASSIC"), "netCDF4", "files"),
    "r.tdms": (write_tdms, "nptdms", "files"),
    "r.cff": (write_comtrade, "comtrade", "files"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, name):
    write, module, extra = WRITERS[name]
    path = write(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"pip install 'streamgc\[{extra}\]'"):
        read(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_cut_file_is_read_or_refused_and_another_kind_is_refused(tmp_path, name):
    path = WRITERS[name][0](tmp_path / name)
    good = path.read_bytes()
    for size in (0, 30, len(good) // 3, len(good) - 90):
        path.write_bytes(good[:size])
        with contextlib.suppress(InputError):
            read(path)
    path.write_text("a,b\n1,2\n" * 50)
    with pytest.raises(InputError, match=name):
        read(path)
