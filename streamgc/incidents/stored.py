"""Brings a detector's state of format 2 up to date. Its normal is learnt again from the rows."""

from streamgc.stats.arrays import Saved


def up_to_date(saved: Saved) -> Saved:
    if "cases" not in saved:
        return saved
    kept = ("suspect", "onset", "since", "before", "offset", "calm_since", "recovered")
    cases: list[Saved] = [
        {key: case[key] for key in kept} | {"role": "watched"} for case in saved["cases"]
    ]
    count = saved["log"][-1]["number"] if saved["log"] else 0
    order = [suspect["channel"] for suspect in saved["log"][-1]["suspects"]] if cases else []
    cases.sort(
        key=lambda case: [*order, case["suspect"]["channel"]].index(case["suspect"]["channel"])
    )
    return {
        "scorer": None,
        "log": saved["log"],
        "count": count,
        "faults": [{"cases": cases, "number": count}] if cases else [],
        "skipped": [[name, first, last, True] for first, last, name in saved["faults"]],
        "former": {},
        "muted": {},
        "wants_refit": saved["scorer"] is not None,
        "sample": saved["scorer"]["sample"] if saved["scorer"] else 0,
        "time": saved["time"] if saved["time"] == saved["time"] else None,
    }
