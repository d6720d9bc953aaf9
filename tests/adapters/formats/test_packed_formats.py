import contextlib
import gzip
import struct
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
import wfdb
import xlsxwriter
from scipy.io import savemat

from streamgc.errors import InputError
from streamgc.ingest.discovery import recording_files
from streamgc_adapters.formats import packed, text
from streamgc_adapters.formats import wfdb as wfdb_format
from tests.support.binary_files import read
from tests.support.exports import VALUES, moments, seconds

X = VALUES[:150]


def write_workbook(path, far=None):
    with xlsxwriter.Workbook(
        path, {"remove_timezone": True, "default_date_format": "d.m.yy"}
    ) as book:
        notes = book.add_worksheet("Notes")
        for row, cells in enumerate([("p", "q"), *X[:20, ::-1]]):
            notes.write_row(row, 0, cells)
        sheet = book.add_worksheet("Log")
        sheet.write(1, 1, "Pump 7, north hall")
        sheet.write_row(3, 1, ["time", "flow,\nl/s", "Δp"])
        for row, (moment, values) in enumerate(zip(moments(3600), X, strict=True), 4):
            sheet.write_row(row, 1, [moment, *values])
        if far:
            sheet.write(far, 1)
    return path


def write_parquet(path):
    index = pd.DatetimeIndex(moments(3600)).tz_convert("Europe/Berlin")
    frame = pd.DataFrame(X, index, ["a", "b"]).assign(site=pd.Categorical(["x\ny"] * 150))
    frame.assign(tags=[[1]] * 150).to_parquet(path, row_group_size=64)
    return path


def write_mat(path, variables=None, compressed=False):
    variables = variables or {"eeg": {"data": X.T, "labels": np.array(["a", "b"], object), "fs": 8}}
    savemat(path, variables, do_compression=compressed)
    return path


def write_mat73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["Fs"] = X.T, [[8.0]]
        for name in "ab":
            file.create_dataset(f"#refs#/{name}", data=np.array([[ord(name)]], "u2"))
            file[f"#refs#/{name}"].attrs["MATLAB_class"] = np.bytes_("char")
        cells = [[file[f"#refs#/{name}"].ref] for name in "ab"]
        file.create_dataset("names", data=cells, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def write_wfdb(path, fmt="16"):
    stored = np.round(X * 100).astype(int) - 1500
    facts = {"adc_gain": [100, 100], "baseline": [-1500, -1500], "fmt": [fmt] * 2}
    wfdb.wrsamp(
        path.stem, 8, ["mV"] * 2, ["a", "b"], d_signal=stored, write_dir=path.parent, **facts
    )
    return path


def test_a_workbook_gives_its_largest_sheet_or_the_one_asked_for(tmp_path):
    recording, values, times, _ = read(path := write_workbook(tmp_path / "r.xlsx"))
    assert (recording.channels, recording.rate) == (("flow, l/s", "Δp"), 1 / 3600)
    np.testing.assert_array_equal(values, X)
    np.testing.assert_array_equal(times, seconds(3600))
    assert "--channels 'Notes'" in recording.ignored[-1].reason
    np.testing.assert_array_equal(read(path, channels="Notes")[1], X[:20, ::-1])


def test_text_under_the_suffix_of_a_workbook_is_text(tmp_path):
    np.savetxt(tmp_path / "r.xls", X, delimiter="\t")
    np.testing.assert_array_equal(read(tmp_path / "r.xls")[1], X)


def test_parquet_is_read_as_a_table(tmp_path):
    recording, values, times, _ = read(write_parquet(tmp_path / "r.parquet"))
    assert (recording.channels, recording.rate) == (("a", "b"), 1 / 3600)
    np.testing.assert_array_equal(values, X)
    np.testing.assert_array_equal(times, seconds(3600))
    assert {each.name for each in recording.ignored} == {"index", "site", "tags"}


def test_a_long_parquet_file_with_durations_is_pivoted(tmp_path):
    elapsed = pd.to_timedelta(np.arange(150) * 125, "ms")
    wide = pd.DataFrame(X, columns=["a", "b"]).assign(time=elapsed)
    wide.melt("time").to_parquet(tmp_path / "r.parquet")
    recording, values, _, _ = read(tmp_path / "r.parquet")
    assert (recording.channels, recording.rate) == (("a", "b"), 8)
    np.testing.assert_array_equal(values, X)


@pytest.mark.parametrize(
    ("variables", "names"),
    [
        (None, ("a", "b")),
        ({"x": X, "srate": 8.0, "other": np.ones(7), "note": "hello"}, ("ch0", "ch1")),
        ({"t": np.arange(150) / 8, "a": X[:, 0], "b": X[:, 1:]}, ("a", "b")),
        ({"ans": np.vstack([np.arange(150) / 8, X.T])}, ("ch1", "ch2")),
    ],
)
def test_a_matlab_file_gives_its_arrays_with_names_and_rate(tmp_path, variables, names):
    recording, values, _, _ = read(write_mat(tmp_path / "r.mat", variables, compressed=True))
    assert (recording.channels, recording.rate) == (names, 8)
    np.testing.assert_array_equal(values, X)


def test_another_matlab_array_can_be_asked_for(tmp_path):
    path = write_mat(tmp_path / "r.mat", {"epochs": np.ones((9, 8, 70)), "rest": X})
    with pytest.raises(InputError, match="epochs, has 3 dimensions"):
        read(path)
    np.testing.assert_array_equal(read(path, channels="rest")[1], X)


def test_a_matlab_file_of_version_7_3_reads_the_same(tmp_path):
    recording, values, _, _ = read(write_mat73(tmp_path / "r.mat"))
    assert (recording.channels, recording.rate) == (("a", "b"), 8)
    np.testing.assert_array_equal(values, X)


@pytest.mark.parametrize("fmt", ["16", "212"])
def test_a_wfdb_record_is_read_in_pieces_with_its_annotations(tmp_path, monkeypatch, fmt):
    monkeypatch.setattr(wfdb_format, "BLOCK_VALUES", 32)
    path = write_wfdb(tmp_path / "r.hea", fmt)
    wfdb.wrann("r", "atr", np.array([12]), ["N"], write_dir=tmp_path)
    recording, values, times, _ = read(path, channels="b,a")
    np.testing.assert_allclose(values, X[:, ::-1])
    np.testing.assert_array_equal(times, np.arange(150) / 8)
    assert [(mark.time, mark.text) for mark in recording.annotations] == [(1.5, "N")]
    assert {file.name for file in recording_files(path)} == {"r.hea", "r.dat", "r.atr"}


def large_part(path):
    with zipfile.ZipFile(write_workbook(path), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * 2**21)


def large_variable(path):
    body = zlib.compress(struct.pack("<II", 14, 8) + bytes(2**21))
    path.write_bytes(write_mat(path).read_bytes() + struct.pack("<II", 15, len(body)) + body)


def large_dataset(path):
    with h5py.File(write_mat73(path), "a") as file:
        file.create_dataset("unwritten", (2, 2**40), "f8", chunks=(2, 64))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("part.xlsx", large_part),
        ("far.xlsx", lambda path: write_workbook(path, far="XFD9000")),
        ("r.mat", large_variable),
        ("hdf.mat", large_dataset),
        ("r.parquet", lambda path: pd.DataFrame({"a": np.zeros(2**19)}).to_parquet(path)),
        ("r.csv.gz", lambda path: path.write_bytes(gzip.compress(b"1,2\n" * 2**19))),
    ],
)
def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch, name, write):
    monkeypatch.setattr(packed, "MAX_UNPACKED_BYTES", 2**20)
    monkeypatch.setattr(text, "_PACKING_JUDGED_AT", 2**16)
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: It unpacks to more than the limit"):
        read(tmp_path / name)


WRITERS = {
    "r.xlsx": (write_workbook, "python_calamine"),
    "r.parquet": (write_parquet, "pyarrow"),
    "r.hea": (write_wfdb, "wfdb"),
    "hdf.mat": (write_mat73, "h5py"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_missing_library_is_named_with_its_install_command(tmp_path, monkeypatch, name):
    write, module = WRITERS[name]
    path = write(tmp_path / name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'streamgc\[files\]'"):
        read(path)


@pytest.mark.parametrize("name", [*WRITERS, "r.mat"])
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    path = (WRITERS[name][0] if name in WRITERS else write_mat)(tmp_path / name)
    good, rng, refused = path.read_bytes(), np.random.default_rng(0), 0
    for trial in range(30):
        raw = bytearray(good[: len(good) // 2] if trial == 0 else good)
        raw[rng.integers(min(len(raw), 400 if trial % 2 else len(raw)))] = rng.integers(256)
        path.write_bytes(raw)
        refused += 1
        with contextlib.suppress(InputError):
            read(path)
            refused -= 1
    assert refused


def test_a_matlab_array_of_an_unknown_type_is_refused(tmp_path):
    path = write_mat(tmp_path / "r.mat", {"x": X})
    tag = struct.pack("<II", 9, X.nbytes)
    path.write_bytes(path.read_bytes().replace(tag, struct.pack("<II", 200, X.nbytes)))
    with pytest.raises(InputError, match="an array is damaged"):
        read(path)
