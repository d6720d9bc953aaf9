import gzip
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS, MAX_LINE_BYTES, MAX_NAME_LENGTH
from tests.support.text import assert_same, read_file

START = datetime(2024, 3, 25, 23, 50, tzinfo=UTC)
MOMENTS = [START + timedelta(minutes=row) for row in range(30)]
SECONDS = [moment.timestamp() for moment in MOMENTS]
VALUES = (np.random.default_rng(0).normal(size=(30, 2)) * [1, 2000]).round(2)


def table(spell=lambda moment: f"{moment:%Y-%m-%dT%H:%M:%S}", header="time,flow,Δp"):
    rows = [f"{spell(moment)},{a},{b}" for moment, (a, b) in zip(MOMENTS, VALUES, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def each_line(change):
    return "".join(change(line) + "\n" for line in table().splitlines())


def under_header(line):
    return table().replace("\n", f"\n{line}\n", 1)


CLEAN = table()
HEADER, *ROWS = CLEAN.splitlines()
SAVED = {
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": CLEAN.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "aligned": each_line(lambda line: "".join(cell.rjust(22) for cell in line.split(","))),
    "pipes": CLEAN.replace(",", " | "),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted commas": each_line(lambda line: '"' + line.replace(",", '","').replace(".", ",") + '"'),
    "trailing separator": each_line(lambda line: line + ","),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "utf-8 with bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16-le without bom": CLEAN.encode("utf-16-le"),
    "utf-16-be without bom": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "gzip": gzip.compress(CLEAN.encode()),
    "title": "Pump 7, north hall, 2024\n\n" + CLEAN,
    "metadata": "Exported,2024-04-01,\nSerial,1234,5\n,,\n" + CLEAN,
    "separator hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# logger 3\n" + CLEAN.replace(ROWS[9], "# checked\n" + ROWS[9]),
    "commented header": "# " + CLEAN,
    "groups above": ",Pump,\n" + CLEAN,
    "units below": under_header("UTC,l/s,Pa"),
    "dashes below": under_header("-,-,-"),
    "blank rows": CLEAN.replace(ROWS[9], "\n  \n,,\n" + ROWS[9]) + ",,\n\n",
    "repeated header": CLEAN.replace(ROWS[9], f"{HEADER}\n{ROWS[9]}"),
    "totals": CLEAN + "Total,1,2\n",
    "cut off": CLEAN + "2024-03-26T00:20:00,0.",
    "newest first": "\n".join([HEADER, *reversed(ROWS)]),
    "row numbers": f",{HEADER}\n" + "".join(f"{n},{row}\n" for n, row in enumerate(ROWS)),
    "row names": '"time","flow","Δp"\n' + "".join(f'"{n}",{r}\n' for n, r in enumerate(ROWS, 1)),
    "line break in a cell": each_line(lambda line: line + ",site").replace(
        f"{ROWS[9]},site", f'{ROWS[9]},"north\nhall"'
    ),
    "spaces in dates": table(lambda m: f"{m:%Y-%m-%d %H:%M:%S}").replace(",", " "),
    "split date": table(lambda m: f"{m:%d/%m/%Y,%H.%M.%S}", "Date,Time,flow,Δp"),
    "date in fields": table(lambda m: f"{m:%Y,%m,%d,%H,%M}", "year,month,day,hour,minute,flow,Δp"),
    "offset": table(lambda m: f"{m + timedelta(hours=5.5):%Y-%m-%dT%H:%M:%S}.000+05:30"),
    "serial": table(lambda m: f"{m.timestamp() / 86400 + 25569:.10f}"),
    **{
        f"epoch times {scale}": table(lambda m, scale=scale: int(m.timestamp()) * scale)
        for scale in (1, 10**3, 10**6, 10**9)
    },
    **{
        spelling: table(lambda m, spelling=spelling: m.strftime(spelling))
        for spelling in (
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M:%S %p",
            "%d.%m.%Y %H:%M:%S",
            "%Y/%m/%d %H:%M:%S",
            "%d-%b-%Y %H:%M",
            '"%B %d, %Y %H:%M"',
            "%a %b %d %H:%M:%S %Y",
            "%Y%m%dT%H%M%SZ",
            "%Y%m%d%H%M",
        )
    },
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how):
    found = read_file(tmp_path, SAVED[how])
    assert (found.channels, found.gaps) == (("flow", "Δp"), [])
    np.testing.assert_array_equal(found.values, VALUES)
    np.testing.assert_allclose(found.times, SECONDS, rtol=0, atol=1e-3)
    assert found.recording.rate == 1 / 60


def test_text_that_is_not_utf8_is_cp1252_unless_stated(tmp_path):
    assert read_file(tmp_path, "°C,€\n1,2\n".encode("cp1252")).channels == ("°C", "€")
    russian = "поток,напор\n1,2\n".encode("cp1251")
    assert "--encoding" in read_file(tmp_path, russian).notes
    assert read_file(tmp_path, russian, encoding="cp1251").channels == ("поток", "напор")


@pytest.mark.parametrize(
    ("header", "channels"),
    [
        ("", ("ch0", "ch1")),
        ("a,a\n", ("a", "a_2")),
        ("0,1\n", ("0", "1")),
        ("5V,12V\n", ("5V", "12V")),
    ],
)
def test_every_column_gets_a_name_of_its_own(tmp_path, header, channels):
    found = read_file(tmp_path, header + "".join(f"{a},{b}\n" for a, b in VALUES))
    assert found.channels == channels
    np.testing.assert_array_equal(found.values, VALUES)


def test_the_header_line_can_be_stated(tmp_path):
    assert read_file(tmp_path, "10,20\n1,2\n3,5\n", header=1).channels == ("10", "20")
    assert read_file(tmp_path, "a,b\n1,2\n3,5\n", header=0).channels == ("ch0", "ch1")


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["900 b/s", "1.5 kb/s", "2 Mb/s"], [900, 1500, 2e6]),
        (["512 MiB", "1 GiB"], [2**29, 2**30]),
        (["250 ms", "1.5 s", "2 min"], [0.25, 1.5, 120]),
        (["999", "1.2 K", "3 Mil"], [999, 1200, 3e6]),
        (["1.5 kW", "2 kW"], [1.5, 2]),
        (["21.5 °C", "\u22123°C"], [21.5, -3]),
        (["ON", "off", "true"], [1, 0, 1]),
        (["1,234.5", "(2.5)", "1.0D+02"], [1234.5, -2.5, 100]),
        (["1.234,5", "1 000,25", "0,5"], [1234.5, 1000.25, 0.5]),
        (["1", "", "NA", "null", "unavailable", "#N/A", "inf"], [1] + [np.nan] * 6),
    ],
)
def test_cells_become_numbers_in_one_unit(tmp_path, cells, numbers):
    found = read_file(tmp_path, "a\tb\n" + "".join(f"{cell}\t7\n" for cell in cells))
    np.testing.assert_allclose(found.values[:, 0], numbers)
    assert not found.dropped


def test_a_bad_row_is_counted_and_leaves_a_gap(tmp_path):
    found = read_file(tmp_path, "a,b\n1,2\n3,4\n5\n6,7\nreboot,now\n8,oops\n9,1\n1,2,3\n4,4\n")
    np.testing.assert_array_equal(found.values[:, 0], [1, 3, 6, 8, 9, 4])
    assert found.gaps == [2, 3, 5]
    assert (found.rejected, found.dropped) == ({"bad_row": 3}, {"bad_cell": 1})


def test_an_empty_row_with_a_time_is_missing_data(tmp_path):
    found = read_file(tmp_path, CLEAN.replace(ROWS[9], ROWS[9][:19] + ",,"))
    assert np.flatnonzero(np.isnan(found.values).all(axis=1)).tolist() == [9]
    assert found.times.tolist() == SECONDS


def test_a_code_for_missing_is_suspected_and_can_be_named(tmp_path):
    text = "a,b\n" + "".join(f"{a if a < 0.5 else -999},{b}\n" for a, b in VALUES)
    assert "--missing=-999" in read_file(tmp_path, text).notes
    found = read_file(tmp_path, text, missing="-999")
    np.testing.assert_array_equal(np.isnan(found.values[:, 0]), VALUES[:, 0] >= 0.5)
    assert not found.notes


def test_other_columns_are_left_out_with_a_reason_and_marks_become_annotations(tmp_path):
    rows = [f"{n / 4},{n},{a},{b},{2 * (8 <= n < 13)},0,ok" for n, (a, b) in enumerate(VALUES)]
    text = "\n".join(["t,Sample Index,T,response time,Marker,status,site", *rows])
    found = read_file(tmp_path, text)
    assert found.channels == ("T", "response time")
    assert found.ignored == {
        "t": "a time column",
        "Sample Index": "a counter",
        "Marker": "a marker column",
        "status": "a status column",
        "site": "text, not numbers",
    }
    marks = [(each.time, each.duration, each.text) for each in found.recording.annotations]
    assert marks == [(2.0, 1.0, "Marker 2")]
    assert read_file(tmp_path, text, channels="Marker,T").values[8].tolist() == [2, VALUES[8, 0]]


def dated(dates):
    return "date,a,b\n" + "".join(f"{date},{n % 7},{n % 5}\n" for n, date in enumerate(dates))


def test_an_ambiguous_date_order_is_refused_until_stated(tmp_path):
    text = dated(f"{day:02}/02/2024" for day in range(1, 13))
    with pytest.raises(InputError, match=r"ambiguous: '01/02/2024'.*--date-order"):
        read_file(tmp_path, text)
    assert read_file(tmp_path, text, date_order="dmy").recording.rate == 1 / 86400
    assert np.diff(read_file(tmp_path, text, date_order="mdy").times).min() == 29 * 86400


def test_a_date_far_down_the_file_decides_the_order(tmp_path):
    moments = [datetime(2024, 2, 1, tzinfo=UTC) + timedelta(minutes=n) for n in range(18_000)]
    found = read_file(tmp_path, dated(f"{moment:%m/%d/%Y %H:%M}" for moment in moments))
    assert found.times.tolist() == [moment.timestamp() for moment in moments]
    assert not found.notes


def test_a_date_order_that_changes_no_step_is_only_noted(tmp_path):
    found = read_file(tmp_path, dated(f"01/02/2024 10:{n:02}" for n in range(20)))
    assert "--date-order mdy" in found.notes


def test_times_of_day_carry_on_past_midnight(tmp_path):
    assert set(np.diff(read_file(tmp_path, table(lambda m: f"{m:%H:%M:%S}")).times)) == {60}


@pytest.mark.parametrize("text", ["a,b\n1,5,2,25\n3,5,4,75\n", "a,b;c\n1,2;3\n4,5;6\n"])
def test_an_ambiguous_separator_is_refused_until_stated(tmp_path, text):
    with pytest.raises(InputError, match=r"separator is ambiguous.*--separator"):
        read_file(tmp_path, text)
    assert len(read_file(tmp_path, text, separator="semicolon" if ";" in text else ",").values) == 2


@pytest.mark.parametrize(
    ("rate", "stamp"),
    [
        (256, lambda times: times.round(3)),
        (700, lambda times: times.round(3)),
        (10, np.floor),
        (250, lambda times: times[np.arange(len(times)) // 12 * 12]),
        (250, lambda times: times[np.arange(len(times)) // 12 * 12] + np.arange(3000) % 12 * 1e-5),
        (50, lambda times: times + 30 * (times // 10)),
        (100, lambda times: times % 17),
        (20, lambda times: times + np.random.default_rng(1).uniform(0, 0.06, len(times))),
    ],
)
def test_the_rate_shows_through_rounding_clumps_gaps_and_resets(tmp_path, rate, stamp):
    rows = (f"{time:.6f},{n % 7},{n % 5}\n" for n, time in enumerate(stamp(np.arange(3000) / rate)))
    assert read_file(tmp_path, "time,a,b\n" + "".join(rows)).recording.rate == rate


def test_a_rate_is_read_from_the_preamble_or_a_named_unit(tmp_path):
    assert read_file(tmp_path, "# Sampling rate: 2 kHz\na,b\n1,2\n").recording.rate == 2000
    text = "Time (ms),a,b\n" + "".join(f"{4 * n},{a},{b}\n" for n, (a, b) in enumerate(VALUES))
    assert read_file(tmp_path, text).recording.rate == 250
    assert read_file(tmp_path, text, time_unit="us").recording.rate == 250_000


def test_a_long_file_with_its_newest_row_first_keeps_its_gaps_in_place(tmp_path):
    rows = [f"{1700000000 + n},{n % 7},{n % 11}" for n in range(40_000)]
    rows[123] = rows[30_000] = "garbled"
    forward = read_file(tmp_path, "\n".join(["time,a,b", *rows]))
    assert forward.gaps == [123, 29_999]
    assert_same(read_file(tmp_path, "\n".join(["time,a,b", *rows[::-1]])), forward)


def test_a_cut_off_gzip_file_is_read_up_to_its_last_whole_line(tmp_path):
    values = np.random.default_rng(2).normal(size=(500, 2))
    packed = gzip.compress("".join(f"{a},{b}\n" for a, b in values).encode())
    found = read_file(tmp_path, packed[: len(packed) // 2])
    assert len(found.values) > 100
    np.testing.assert_array_equal(found.values, values[: len(found.values)])
    assert "cut off" in found.notes


REFUSED = {
    "is empty": b"",
    "No rows of numbers": b"a,b\n",
    "binary data": np.random.default_rng(3).bytes(5000),
    "Excel workbook": b"PK\x03\x04" + bytes(100),
    "gzip file is damaged": gzip.compress(CLEAN.encode())[:12] + b"\xff" * 99,
    "longer than the limit of 8 MiB": b"1" * (MAX_LINE_BYTES + 2**19),
    f"limit is {MAX_CHANNELS}": b"1.5," * (MAX_CHANNELS + 1) + b"\n",
    "transpose": b"1.5," * 200_000 + b"\n",
    f"limit of {MAX_NAME_LENGTH}": b"a" * 300 + b",b\n1,2\n",
    "JSON Lines": b'{\n "a": [1, 2]\n}\n',
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}"):
        read_file(tmp_path, REFUSED[cause])
