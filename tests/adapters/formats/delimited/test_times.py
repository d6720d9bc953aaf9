from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from tests.support.exports import START, assert_signals, export, seconds
from tests.support.text import assert_same, read_feed, read_file

HOUR = timedelta(hours=1)

DATED = {
    "fields": ("#YY MM DD hh mm a b\n#yr mo dy hr mn m/s degC", "{t:%Y %m %d %H %M} {a} {b}", 600),
    "two-digit year": ("YY MM DD hh a b", "{t:%y %m %d %H} {a} {b}", 3600),
    "days": ("year,month,day,a,b", "{t:%Y,%m,%d},{a},{b}", 86400),
    "day first": ("Tag;Monat;Jahr;Stunde;a;b", "{t:%d;%m;%Y;%H};{a};{b}", 3600),
    "day of year and hhmm": (
        "Year,DOY,PST,a,b",
        lambda t, a, b, **_: f"{t:%Y,%j},{t.hour * 100 + t.minute},{a},{b}",
        60,
    ),
    "day of year and hour": ("YEAR,DOY,HR,a,b", "{t:%Y,%j,%H},{a},{b}", 3600),
    "decimal hours": (
        "Year,DoY,Hour,a,b",
        lambda t, a, b, **_: f"{t:%Y,%j},{t.hour + t.minute / 60},{a},{b}",
        1800,
    ),
    "fields and a time of day": ("year,month,day,time,a,b", "{t:%Y,%m,%d,%H:%M},{a},{b}", 600),
    "hours from 1 to 24": (
        "# STN,YYYYMMDD,HH,a,b",
        lambda t, a, b, **_: f"260,{t - HOUR:%Y%m%d},{t.hour or 24},{a},{b}",
        3600,
    ),
    "a date and an hour": (
        "dteday,yr,mnth,hr,weekday,a,b",
        "{t:%Y-%m-%d},0,{t.month},{t.hour},{t:%w},{a},{b}",
        3600,
    ),
    "a date and hhmmss": ("Date,Time,a,b", "{t:%Y%m%d,%H%M%S},{a},{b}", 1),
    "a date and hhmm": ("Date,Hour (PST),a,b", "{t:%m/%d/%Y,%H%M},{a},{b}", 3600),
    "a packed date and a time": ("DATE,TIME,a,b", "{t:%Y%m%d,%H:%M:%S},{a},{b}", 600),
    "packed to the day": ("MESS_DATUM;a;b;eor", "{t:%Y%m%d};{a};{b};eor", 86400),
    "packed to the hour": ("STATIONS_ID;MESS_DATUM;QN_9;a;b", "44;{t:%Y%m%d%H};3;{a};{b}", 3600),
    "a packed span": (
        "TIMESTAMP_START,TIMESTAMP_END,a,b",
        "{t:%Y%m%d%H%M},{t:%Y%m%d%H}59,{a},{b}",
        3600,
    ),
    "packed with a colon": ("time(UTC),a,b", "{t:%Y%m%d:%H%M},{a},{b}", 3600),
    "dashes throughout": ("time,a,b", "{t:%Y-%m-%d_%H-%M-%S},{a},{b}", 5),
    "a span": ("MTU,a,b", "{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y %H}:59,{a},{b}", 3600),
    "year first": ("Date Time,a,b", "{t:%y.%m.%d %H:%M:%S},{a},{b}", 3600),
    "halves of the day": ("date time half a b", "{t:%m/%d/%Y %I:%M:%S %p} {a} {b}", 600),
    "milliseconds apart": (
        "Date,Time,Millitm,a,b",
        lambda t, a, b, **_: f"{t:%F,%T},{t.microsecond // 1000},{a},{b}",
        0.25,
    ),
    "nanoseconds apart": (
        "stamp.sec,stamp.nanosec,a,b",
        lambda s, t, a, b, **_: f"{int(s)},{t.microsecond * 1000},{a},{b}",
        0.02,
    ),
    "a calendar as well": (
        ",Year,Month,Day,Hour,Minute,a,b",
        "{t:%F %T,%Y,%m,%d,%H,%M},{a},{b}",
        60,
    ),
    "a second clock": (
        "time,seconds_elapsed,a,b",
        lambda s, n, a, b, **_: f"{s * 1e9:.0f},{n / 4},{a},{b}",
        0.25,
    ),
    "an uptime that jitters": (
        "time,uptime,a,b",
        lambda t, n, a, b, **_: f"{t:%F %T},{n * 6000 + n * n % 7 * 500},{a},{b}",
        60,
    ),
    "a count in another unit": (
        "TimeString;a;b;Time_ms",
        lambda t, s, a, b, **_: f"{t:%d.%m.%Y %T};{a};{b};{(s / 86400 + 25569) * 1e6}",
        0.25 * 40,
    ),
    "serials": ("time,a,b", lambda s, a, b, **_: f"{s / 86400 + 25569},{a},{b}", 6 * 3600),
    "datenums": ("time,a,b", lambda s, a, b, **_: f"{s / 86400 + 719529},{a},{b}", 600),
    "julian dates": ("JD,a,b", lambda s, a, b, **_: f"{s / 86400 + 2440587.5},{a},{b}", 600),
    "ticks": ("timestamp,a,b", lambda s, a, b, **_: f"{(int(s) + 62135596800) * 10**7},{a},{b}", 2),
}


@pytest.mark.parametrize("layout", DATED)
def test_a_time_is_read_however_it_is_spread_or_packed(tmp_path, layout):
    head, row, step = DATED[layout]
    start = START.replace(hour=0) if step == 86400 else START
    table = read_file(tmp_path, text := export(head, row, step, start=start))
    assert_signals(table)
    np.testing.assert_allclose(table.times, seconds(step, start=start), rtol=0, atol=2e-3)
    assert table.recording.rate == pytest.approx(1 / step)
    assert_same(read_feed([text.encode()]), table)


@pytest.mark.parametrize(
    "fields", ["%Y %m %d %H", "%Y %j %H", "%Y %j %H%M", "%Y %j %m %d %H", "%Y%m%d %H%M"]
)
def test_fields_are_found_without_a_header(tmp_path, fields):
    table = read_file(tmp_path, export("", f"{{t:{fields}}} {{a}} {{b}}", 3600))
    assert len(table.channels) == 2
    np.testing.assert_array_equal(table.times, seconds(3600))


def test_the_option_names_any_number_of_fields(tmp_path):
    text = export("time,year,doy,hour,a,b", "{n}.5,{t:%Y,%j,%H},{a},{b}", 3600)
    table = read_file(tmp_path, text, time_column="year,doy,hour")
    np.testing.assert_array_equal(table.times, seconds(3600))


@pytest.mark.parametrize("spelling", ["%d-%m %T", " %m/%d  %T", "%b %d %T", "%d.%m. %H:%M"])
@pytest.mark.parametrize("start", [(2023, 12, 30), (2023, 2, 26), (2024, 2, 26)])
def test_dates_with_no_year_run_on_through_new_year_and_february(tmp_path, spelling, start):
    row = f"{{t:{spelling}}},{{a}},{{b}}"
    table = read_file(tmp_path, export("time,a,b", row, 3600, start=datetime(*start, tzinfo=UTC)))
    assert_signals(table)
    assert set(np.diff(table.times)) == {3600}
    assert "no year" in table.notes


def test_a_twelve_hour_clock_runs_on_under_repeated_headers(tmp_path):
    head = "Linux 6.1 (box)  12/30/2023  _x86_64_  (2 CPU)\n\n09:50:00 PM  CPU  a  b"
    lines = export(head, "{t:%I:%M:%S %p}  all  {a}  {b}", 600).splitlines()
    lines[60:60] = ["", "07:20:00 AM  CPU  a  b"]
    table = read_file(tmp_path, "\n".join(lines))
    assert_signals(table)
    assert set(np.diff(table.times)) == {600}


def test_a_packed_time_of_day_has_no_gap_at_each_minute(tmp_path):
    table = read_file(tmp_path, export("time,a,b", "{t:%H%M%S},{a},{b}", 1))
    assert set(np.diff(table.times)) == {1}


@pytest.mark.parametrize(
    ("head", "first", "step", "rate", "said"),
    [
        ("timestamp", 95_000_000, 4000, 250, "read in us"),
        ("timestamp", 81_234_000_000_000, 20_000_000, 50, "read in ns"),
        ("time", 0, 20, 1 / 20, "read in s"),
        ("time", 0, 0.5, 2, ""),
        ("time_ms", 0, 20, 50, ""),
        ("# sample rate: 50 Hz\ntime", 0, 20, 50, ""),
    ],
)
def test_a_unit_that_is_guessed_is_said(tmp_path, head, first, step, rate, said):
    text = export(f"{head},a,b", lambda n, a, b, **_: f"{first + n * step},{a},{b}")
    table = read_file(tmp_path, text)
    np.testing.assert_allclose(np.diff(table.times), 1 / rate)
    assert said in table.notes
    assert ("--time-unit" in table.notes) == bool(said)


def test_a_clock_that_cannot_be_read_is_said(tmp_path):
    table = read_file(tmp_path, export("Zeitpunkt,a,b", "KW{t:%V}/{n},{a},{b}"))
    assert_signals(table)
    assert "Zeitpunkt, such as 'KW52/0', are not read as a clock" in table.notes


def test_a_stated_rate_that_the_times_belie_is_said(tmp_path):
    table = read_file(tmp_path, export("# Sample Rate = 8 Hz\ntime,a,b", "{s},{a},{b}", 0.25))
    assert "8 Hz, but the times show 4 Hz" in table.notes


def test_signals_with_the_names_of_fields_stay_signals(tmp_path):
    text = export(
        "date,min,max,hr,runtime",
        lambda t, n, a, b, **_: f"{t:%F},{a:.0f},{b:.0f},{60 + n % 9},{n * n}",
        86400,
    )
    table = read_file(tmp_path, text)
    assert table.channels == ("min", "max", "hr", "runtime")
    assert set(np.diff(table.times)) == {86400}


@pytest.mark.parametrize("name", ["min", "minutes", "PID", "CPU"])
def test_whole_numbers_beside_an_hourly_clock_stay_a_signal(tmp_path, name):
    table = read_file(tmp_path, export(f"time,{name},b", "{t:%F %H:%M},{a:.0f},{b}", 3600))
    assert table.channels == (name, "b")
    np.testing.assert_array_equal(table.times, seconds(3600))
