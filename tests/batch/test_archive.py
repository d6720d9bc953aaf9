import csv
import json

from tests.support.commands import streamgc, strict_json
from tests.support.plant import csv_text, plant


def test_a_bad_file_is_reported_the_rest_go_on_and_a_rerun_skips_them(tmp_path):
    archive, results = tmp_path / "archive", tmp_path / "archive" / "results"
    for seed, name in enumerate(["monday/a.csv", "tuesday/a.csv"]):
        (archive / name).parent.mkdir(parents=True)
        (archive / name).write_text(csv_text(plant(600, seed)))
    (archive / "bad.csv").write_bytes(b"\x00\x01\x02" * 50)

    first = streamgc("replay", archive, "--output", results, "--json")
    assert (first.code, "Error: " in first.err, "bad.csv" in first.err) == (2, True, True)
    assert {event["stream"] for event in strict_json(first.out)} == {
        "monday/a.csv",
        "tuesday/a.csv",
    }
    alone = streamgc("replay", archive / "monday/a.csv", "--json").events
    stored = strict_json((results / "monday/a.csv.events.jsonl").read_text())
    assert [event | {"stream": "a"} for event in stored] == alone

    untouched = (results / "monday/a.csv.result.json").stat().st_mtime_ns
    (archive / "bad.csv").unlink()
    (archive / "tuesday/a.csv").write_text(csv_text(plant(700)))
    second = streamgc("replay", archive, "--output", results)
    assert (second.code, "1 done, 1 done before, 0 failed" in second.err) == (0, True)
    assert (results / "monday/a.csv.result.json").stat().st_mtime_ns == untouched
    assert (
        json.loads((results / "tuesday/a.csv.result.json").read_text())["events"][0]["samples"]
        == 700
    )
    with (results / "results.csv").open(encoding="utf-8-sig") as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 12
    assert [(r["file"], r["source"]) for r in rows if r["decision"] == "causal"] == [
        ("monday/a.csv", "valve"),
        ("tuesday/a.csv", "valve"),
    ]


def test_other_options_are_other_work(tmp_path):
    (tmp_path / "a.csv").write_text(csv_text(plant(600)))
    for order in (2, 3):
        result = streamgc(
            "analyze", tmp_path / "a.csv", "--output", tmp_path / "out", "--order", order, "--json"
        )
        assert [event["order"] for event in result.events] == [order]
