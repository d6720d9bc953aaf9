import json

from streamgc.ingest.discovery import open_recording
from streamgc.ingest.inspection import inspect_recording


def test_an_inspection_is_strict_json_even_for_huge_or_absent_values(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("time,a,b,c\n0,1,1e308,\n0.5,,1e308,\n1,2,1,\n1.5,3,1,\n")
    with open_recording(path) as recording:
        found = json.loads(json.dumps(inspect_recording(recording).to_dict(), allow_nan=False))
    assert (found["format"], found["samples"], found["rate"]) == ("csv", 4, 2)
    assert found["channels"] == [
        {"name": "a", "mean": 2, "missing": 1, "kind": "empty"},
        {"name": "b", "mean": 5e307, "missing": 0, "kind": "empty"},
        {"name": "c", "mean": None, "missing": 4, "kind": "empty"},
    ]
    assert found["ignored"] == [{"name": "time", "reason": "a time column"}]
