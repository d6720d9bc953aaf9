import contextlib
import shutil
import struct
import tracemalloc

import edfio
import mne
import numpy as np
import polars as pl
import pyedflib
import pytest
import pyxdf

from streamgc.errors import InputError
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.inspection import inspect_recording
from streamgc_adapters.formats import edf
from streamgc_adapters.formats.xdf_chunks import BOUNDARY
from tests.support.binary_files import brainvision, read, xdf_chunk, xdf_header, xdf_samples

X = np.random.default_rng(0).integers(-999, 999, (600, 3)).astype(float)


def write_edf(path, x=X, rates=(100, 100, 100), bdf=False, duration=1):
    signal, file = (edfio.BdfSignal, edfio.Bdf) if bdf else (edfio.EdfSignal, edfio.Edf)
    signals = [
        signal(
            x[: len(x) * rate // max(rates), k], rate, label=f"E{k}", physical_range=(-999, 1200)
        )
        for k, rate in enumerate(rates)
    ]
    marks = [edfio.EdfAnnotation(1.5, 2, "Anfall über T3")]
    file(signals, annotations=marks, data_record_duration=duration).write(path)
    return path


def write_xdf(path):
    x = X.astype("<f4")
    parts = [b"XDF:", xdf_chunk(1, b"<info><version>1.0</version></info>")]
    parts += [xdf_header(1, "Amp", "abc"), xdf_header(2, "Gaze", "xy", "int16")]
    parts += [xdf_header(3, "Keys", "k", "string", 0), xdf_samples(3, [b"go"], [101.5])]
    for start in range(0, 60, 20):
        stamps = [100 + row / 10 if row % 7 == 0 else None for row in range(start, start + 20)]
        parts += [xdf_samples(1, x[start : start + 20], stamps), xdf_chunk(5, BOUNDARY)]
        parts += [xdf_chunk(4, struct.pack("<Idd", n, 100 + start / 10, 5)) for n in (1, 2, 3)]
    parts.append(xdf_samples(2, X[:9, :2].astype("<i2"), 100 + np.arange(9) / 10))
    path.write_bytes(b"".join(parts))
    return path


def write_npy(path, array=X):
    np.save(path, array)
    return path


def write_records(path):
    records = np.zeros(50, [("time", "M8[ms]"), ("a", "f4"), ("site", "U3"), ("b", ">i2")])
    records["time"], records["a"], records["b"] = np.arange(50) * 20, X[:50, 0], X[:50, 1]
    return write_npy(path, records)


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize("in_parts", [False, True])
def test_edf_and_bdf_read_as_pyedflib_reads_them(tmp_path, monkeypatch, bdf, in_parts):
    if in_parts:
        monkeypatch.setattr(edf, "LARGEST_READ", 200)
        monkeypatch.setattr(edf, "BLOCK_VALUES", 70)
    path = write_edf(tmp_path / ("r.bdf" if bdf else "r.edf"), bdf=bdf, duration=2)
    recording, values, times, gaps = read(path)
    with pyedflib.EdfReader(str(path)) as oracle:
        np.testing.assert_allclose(values.T, [oracle.readSignal(k) for k in range(3)], atol=1e-9)
    np.testing.assert_allclose(times, np.arange(600) / 100)
    assert (recording.rate, recording.progress, recording.notes, gaps) == (100, 1, [], [])
    assert [(a.time, a.duration, a.text) for a in recording.annotations] == [
        (1.5, 2, "Anfall über T3")
    ]


def test_mixed_rates_take_the_latest_value_and_say_so(tmp_path):
    path = write_edf(tmp_path / "r.edf", rates=(100, 100, 8))
    recording, values, times, _ = read(path)
    np.testing.assert_allclose(values[:, 2], X[(times * 8 + 1e-9).astype(int), 2], atol=0.02)
    assert "E2 (8 Hz)" in recording.notes[0]
    stored = inspect_recording(open_recording(path))
    assert stored.channels[2].mean == pytest.approx(X[:48, 2].mean(), abs=0.02)
    recording, values, _, _ = read(path, channels="E2")
    assert (recording.rate, len(values), recording.notes) == (8, 48, [])


@pytest.mark.parametrize("kind", ["INT_16", "INT_32", "IEEE_FLOAT_32"])
@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_reads_as_mne_reads_it(tmp_path, kind, orientation):
    path = brainvision(tmp_path, X, kind, orientation)
    expected = mne.io.read_raw_brainvision(path, verbose="error").get_data(units="uV").T
    np.testing.assert_allclose(read(path)[1], expected)
    np.testing.assert_allclose(read(path, channels="E2,E0")[1], expected[:, [2, 0]])


@pytest.mark.parametrize("kind", ["INT_16", "ASCII"])
def test_brainvision_segments_are_gaps_even_after_a_renaming(tmp_path, kind):
    markers = ["New Segment,,1,1,0", "Stimulus,S\\1 1,51,1,0", "New Segment,,301,1,0"]
    brainvision(tmp_path, X, kind, markers=markers)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("renamed"))
    recording, values, _, gaps = read(tmp_path / "renamed.vhdr")
    np.testing.assert_equal(values, X / 2)
    assert (gaps, [(a.time, a.text) for a in recording.annotations]) == (
        [300],
        [(0.1, "Stimulus/S, 1")],
    )
    (tmp_path / "renamed.eeg").unlink()
    with pytest.raises(InputError, match="files together"):
        read(tmp_path / "renamed.vhdr")


def test_xdf_reads_its_largest_stream_or_the_one_asked_for(tmp_path):
    path = write_xdf(tmp_path / "r.xdf")
    recording, values, times, _ = read(path)
    oracle = pyxdf.load_xdf(path, dejitter_timestamps=False)[0][0]
    np.testing.assert_equal(values, oracle["time_series"])
    np.testing.assert_allclose(times, oracle["time_stamps"], atol=1e-4)
    assert [(a.time, a.text) for a in recording.annotations] == [(106.5, "go")]
    assert [ignored.name for ignored in recording.ignored] == ["Gaze", "Keys"]
    for channels in ["Gaze", "x,y"]:
        np.testing.assert_equal(read(path, channels=channels)[1], X[:9, :2])


def test_xdf_carries_on_after_damage_with_a_gap(tmp_path):
    path = write_xdf(tmp_path / "r.xdf")
    raw = bytearray(path.read_bytes())
    raw[raw.index(X[20].astype("<f4").tobytes()) - 17] = 0xEE
    path.write_bytes(raw)
    recording, values, _, gaps = read(path)
    np.testing.assert_equal(values, X[np.r_[:20, 40:60]])
    assert gaps == [20]
    assert "damaged" in recording.notes[0]


@pytest.mark.parametrize(
    "array", [X, X.T, X.T.copy(), np.asfortranarray(X), X.astype(">i2"), X[None].astype("f2")]
)
def test_npy_reads_in_any_layout(tmp_path, array):
    recording, values, _, _ = read(
        write_npy(tmp_path / "r.npy", array), exclude="ch1", missing=X[0, 0]
    )
    np.testing.assert_equal(values, np.where(X[0, 0] == X, np.nan, X)[:, [0, 2]])
    assert recording.channels == ("ch0", "ch2")


@pytest.mark.parametrize("suffix", ["npy", "parquet", "csv"])
def test_a_missing_code_is_found_after_a_float32_has_rounded_it(tmp_path, suffix):
    x, path = (X / 8).astype("f4"), tmp_path / f"r.{suffix}"
    x[3, 0], x[4, 1] = -999.9, -999.8
    if suffix == "npy":
        write_npy(path, x)
    elif suffix == "parquet":
        pl.DataFrame(x, schema=["a", "b", "c"]).write_parquet(path)
    else:
        np.savetxt(path, x, delimiter=",", header="a,b,c", comments="")
    assert np.argwhere(np.isnan(read(path, missing=-999.9)[1])).tolist() == [[3, 0]]


def test_npy_records_give_names_and_times(tmp_path):
    recording, values, times, _ = read(write_records(tmp_path / "r.npy"))
    assert (recording.channels, [i.name for i in recording.ignored]) == (
        ("a", "b"),
        ["time", "site"],
    )
    np.testing.assert_equal(values, X[:50, :2])
    np.testing.assert_allclose(times, np.arange(50) / 50)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{"a": 1}]), "not safe to load"),
        (X.astype(str), "array of numbers"),
        (np.ones((4, 5, 6)), "shape"),
        (np.ones((0, 3)), "shape"),
        (np.ones((1100, 1100), "i1"), "limit is 1024"),
    ],
)
def test_npy_refuses_what_is_not_a_table(tmp_path, array, message):
    with pytest.raises(InputError, match=message):
        read(write_npy(tmp_path / "r.npy", array))


WRITERS = {
    "r.edf": lambda path: write_edf(path, rates=(100, 100, 8)),
    "r.bdf": lambda path: write_edf(path, bdf=True),
    "r.npy": write_npy,
    "records.npy": write_records,
    "r.xdf": write_xdf,
    **dict.fromkeys(
        ["r.eeg", "r.vhdr", "r.vmrk"],
        lambda path: brainvision(path.parent, X, markers=["S,1,9,1,0"]),
    ),
}


@pytest.mark.parametrize("name", [name for name in WRITERS if ".v" not in name])
def test_a_file_cut_short_is_read_as_far_as_it_goes(tmp_path, name):
    path = WRITERS[name](file := tmp_path / name)
    whole = read(path)[1]
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4 + 1])
    recording, values, _, _ = read(path)
    assert len(whole) / 3 <= len(values) < len(whole)
    np.testing.assert_equal(values, whole[: len(values)])
    assert any("cut short" in note for note in recording.notes)


@pytest.mark.parametrize("name", WRITERS)
def test_no_bytes_crash_a_reader(tmp_path, name):
    path = WRITERS[name](file := tmp_path / name)
    good, rng = file.read_bytes(), np.random.default_rng(0)
    tokens = [
        b"0",
        b"-1",
        b"99999999",
        b"1e308",
        b"1e-300",
        b"nan",
        b" " * 8,
        b"\xff" * 8,
        b"\0" * 8,
    ]
    outcomes = set()
    for _ in range(300):
        raw = bytearray(good)
        for _ in range(rng.integers(1, 4)):
            at = rng.integers(min(len(good), rng.choice([128, 1300, 10**6])))
            token = tokens[rng.integers(len(tokens))] if rng.random() < 0.6 else rng.bytes(2)
            raw[at : at + len(token) * (rng.random() < 0.9)] = token
        file.write_bytes(raw[: rng.integers(len(raw))] if rng.random() < 0.1 else raw)
        with contextlib.suppress(InputError):
            outcomes.add(not np.isinf(read(path)[1]).any())
            inspect_recording(open_recording(path))
    assert outcomes == {True}


@pytest.mark.parametrize("write", [write_edf, write_npy])
def test_memory_does_not_grow_with_the_file(tmp_path, write):
    def peak(repeats):
        path = write(tmp_path / f"r.{write.__name__[-3:]}", np.tile(X, (repeats, 1)))
        tracemalloc.start()
        for _ in open_recording(path).blocks():
            pass
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(1200) < 1.1 * peak(300)


@pytest.mark.parametrize(
    ("name", "shape", "rate", "ignored"),
    [
        ("edf/short_psg.edf", (30_000, 6), 100, ["Event marker"]),
        ("edf/edfPlusD.edf", (2200, 11), 200, ["EDF Annotations"]),
        ("edf/mne_test.bdf", (2048, 72), 2048, ["Status"]),
        ("edf/mne_duplicate_channel_labels.edf", (2500, 3), 250, ["EDF Annotations"]),
        ("brainvision/test.vhdr", (7900, 32), 1000, []),
        ("xdf/clock_resets.xdf", (27_815, 8), 100, ["MyMarkerStream"]),
    ],
)
def test_public_recordings_read_as_other_libraries_read_them(data, name, shape, rate, ignored):
    recording, values, times, _ = read(path := data / name)
    assert (values.shape, recording.rate) == (shape, rate)
    assert [item.name for item in recording.ignored] == ignored
    assert len(set(recording.channels)) == shape[1]
    if path.suffix == ".xdf":
        markers, signals = pyxdf.load_xdf(path, dejitter_timestamps=False)[0]
        expected = signals["time_series"][:, 0]
        np.testing.assert_allclose(times, signals["time_stamps"], atol=1e-3)
        marked = [annotation.time for annotation in recording.annotations]
        np.testing.assert_allclose(marked, markers["time_stamps"], atol=1e-3)
    elif path.suffix == ".vhdr":
        expected = 1e6 * mne.io.read_raw_brainvision(path, verbose="error").get_data()[0]
    else:
        expected = (
            (edfio.read_bdf if path.suffix == ".bdf" else edfio.read_edf)(path).signals[0].data
        )
    np.testing.assert_allclose(values[:, 0], expected, atol=1e-6)


def test_the_gaps_of_an_interrupted_edf_stay_gaps(data):
    _, _, times, gaps = read(data / "edf/edfPlusD.edf")
    assert times[::200].tolist() == [0, 2, 4, 5, 6, 7, 8, 9, 12, 15, 19]
    assert gaps == [200, 400, 1600, 1800, 2000]


def test_files_without_signals_are_refused_or_passed_over(data, tmp_path):
    with pytest.raises(InputError, match="only annotations"):
        read(data / "edf/SC4001EC-Hypnogram.edf")
    recording, values, _, _ = read(data / "xdf/empty_streams.xdf")
    assert (values.shape, len(recording.ignored)) == ((10, 1), 3)
    for suffix in ["edf", "xdf", "npy", "vhdr"]:
        with pytest.raises(InputError, match="is not a"):
            read(shutil.copyfile(data / "gas_furnace/gas-furnace.csv", tmp_path / f"r.{suffix}"))


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_brainvision_data_starts_at_its_offset_and_ends_before_its_trailer(tmp_path, orientation):
    path, data = brainvision(tmp_path, X, orientation=orientation), tmp_path / "r.eeg"
    facts = "[Binary Infos]\nDataOffset=10\nTrailerSize=7"
    path.write_text(path.read_text("utf-8").replace("[Binary Infos]", facts), "utf-8")
    data.write_bytes(b"h" * 10 + data.read_bytes() + b"t" * 7)
    recording, values, _, _ = read(path)
    np.testing.assert_array_equal(values, X / 2)
    assert recording.notes == []


def test_complex_values_stay_complex_and_are_shown_by_their_magnitude(tmp_path):
    path = write_npy(tmp_path / "r.npy", (X * (0.6 + 0.8j)).astype("c8"))
    np.testing.assert_allclose(read(path)[1], X * (0.6 + 0.8j), rtol=1e-6)
    with open_recording(path) as recording:
        found = inspect_recording(recording)
    assert [channel.mean for channel in found.channels] == pytest.approx(np.abs(X).mean(axis=0))
