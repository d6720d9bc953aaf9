import pytest

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.inspection import inspect_recording
from streamgc.ingest.options import ReadOptions


def inspected(path, **options):
    with open_recording(path, ReadOptions(**options)) as recording:
        return inspect_recording(recording)


@pytest.mark.parametrize(
    ("file", "samples", "channels", "rate", "means"),
    [
        ("gas_furnace/gas-furnace.csv", 296, 2, None, {}),
        ("tuebingen/pair0069.txt", 16382, 2, None, {}),
        ("rivers/rivers_daily.csv", 1095, 3, 1 / 86400, {"iller_kempten": 43.8707}),
        ("rivers/data_kempten.csv", 1095, 3, 1 / 86400, {"Mittelwert": 43.8707}),
        ("eeg_michigan/eeg_21ch_100hz.csv", 50000, 21, None, {}),
        ("ecog_pt01/pt01_84ch_1000hz.csv", 3001, 84, 1000, {}),
        ("tep/d06_te.dat", 960, 52, None, {}),
        ("skab/valve1_0.csv", 1147, 8, 1, {}),
        ("toa5/SkiSF_MetData.dat", 7115, 13, 1 / 900, {"RH": 51.1327}),
        ("grafana/formatted_units_cpu.csv", 58, 6, 1 / 15, {"Idle": 96.6655}),
        ("influx/airquality_long_annotated.csv", 89, 6, 1 / 60, {}),
        ("openbci/v6-blinks-jawClench-alpha.txt", 6417, 8, 250, {"EXG Channel 0": 64432.3}),
        ("muse/muselsl_auditory_p300.csv", 20831, 5, 256, {"TP9": 37.1812}),
    ],
)
def test_a_public_file_reads_with_no_options(data, file, samples, channels, rate, means):
    found = inspected(data / file)
    assert (found.samples, len(found.channels), found.rate) == (samples, channels, rate)
    assert {c.name: c.mean for c in found.channels if c.name in means} == pytest.approx(means, 2e-6)
    assert (found.rejected, found.notes) == ({}, ())


def test_the_air_quality_file_needs_its_code_for_missing(data):
    path = data / "airquality/AirQualityUCI.csv"
    assert "--missing=-200" in inspected(path).notes[0]
    found = inspected(path, missing="-200")
    assert (found.samples, len(found.channels), found.notes) == (9357, 13, ())
    assert next(c.mean for c in found.channels if c.name == "T") == pytest.approx(18.3178, 3e-6)


def test_the_buoy_has_a_rate_though_some_columns_are_hourly(data):
    found = inspected(data / "buoy/44013.txt")
    assert (found.samples, found.rate) == (6508, 1 / 600)
    assert found.channels[1].mean == pytest.approx(4.81195, 2e-6)
