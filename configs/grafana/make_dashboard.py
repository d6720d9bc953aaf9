"""Writes dashboards/streamgc.json:  python configs/grafana/make_dashboard.py"""

from pathlib import Path

from grafana_foundation_sdk.builders import (
    dashboard,
    nodegraph,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

TARGET = Path(__file__).with_name("dashboards") / "streamgc.json"
SOURCE = DataSourceRef(type_val="prometheus", uid="${datasource}")
OF = '{stream="$stream"}'
PAIR = "{{source}} -> {{target}}"
WAS_CAUSAL = f"max_over_time(streamgc_decision{OF}[$__range] @ end()) == 1"


def query(expression, legend="", ref="A"):
    return prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(ref)


def as_table(expression):
    return query(expression).instant().format(PromQueryFormat.TABLE)


def panel(kind, title, width, height, *queries):
    built = kind.Panel().title(title).datasource(SOURCE).span(width).height(height)
    return built.targets(list(queries))


def words(*pairs):
    """Shows the values as (text, colour)."""
    results = {str(v): model.ValueMappingResult(text=text, color=color) for v, text, color in pairs}
    return [model.ValueMap(options=results)]


def organised(hidden, **renamed):
    options = {"excludeByName": dict.fromkeys(hidden, True), "renameByName": renamed}
    return model.DataTransformerConfig(id_val="organize", options=options)


def panels():
    def single(title, expression):
        return panel(stat, title, 4, 3, query(expression).instant())

    yield single("Sources", f"min(streamgc_source_up{OF})").mappings(
        words((1, "connected", "green"), (0, "down", "red"))
    )
    yield single("Feed", f"streamgc_feed_silent{OF}").mappings(
        words((0, "live", "green"), (1, "silent", "red"))
    )
    yield single("Last sample", f"streamgc_last_sample_age_seconds{OF}").unit("s")
    yield single("Causal pairs", f"sum(streamgc_decision{OF} == bool 1)")
    yield single("Pairs over the cap", f"streamgc_omitted_pairs{OF}")
    yield single("Warnings", f"count(streamgc_warning{OF}) or vector(0)")

    links = f"max by (source, target) (streamgc_strength{OF} and streamgc_decision{OF} == 1)"
    edges = as_table(f'label_join({links}, "id", " -> ", "source", "target")')
    yield panel(nodegraph, "Who drives whom", 15, 12, edges).with_transformation(
        organised(["Time"], Value="mainstat")
    )
    yield panel(table, "Links", 9, 12, as_table(f"sort_desc({links})")).with_transformation(
        organised(["Time"], Value="strength")
    )
    decisions = query(f"streamgc_decision{OF} and {WAS_CAUSAL}", PAIR)
    yield panel(
        statetimeline, "Decisions on pairs that were causal in this range", 24, 8, decisions
    ).mappings(
        words(
            (1, "causal", "blue"),
            (0, "waiting", "yellow"),
            (-1, "absent", "transparent"),
            (-2, "untestable", "red"),
        )
    )

    def graph(title, *queries):
        return panel(timeseries, title, 8, 8, *queries)

    yield graph("Network strength", query(f"streamgc_network_strength{OF}", "{{method}}"))
    yield graph("Out-strength", query(f"topk(10, streamgc_out_strength{OF})", "{{channel}}"))
    yield graph("Link strength", query(f"topk(10, streamgc_link_strength{OF})", PAIR))
    yield graph(
        "Samples a second",
        query(f"rate(streamgc_samples_total{OF}[$__rate_interval])", "processed"),
        query(
            f"rate(streamgc_dropped_samples_total{OF}[$__rate_interval])",
            "dropped: {{reason}}",
            "B",
        ),
        query(
            f"rate(streamgc_rejected_messages_total{OF}[$__rate_interval])",
            "rejected: {{reason}}",
            "C",
        ),
    )
    yield graph(
        "Lag and fit time",
        query(f"streamgc_lag_seconds{OF}", "lag"),
        query(f"streamgc_window_duration_seconds{OF}", "{{method}}", "B"),
    ).unit("s")
    yield graph(
        "Backlog",
        query(f"streamgc_queue_depth{OF}", "samples queued"),
        query(
            f"increase(streamgc_skipped_windows_total{OF}[$__rate_interval])",
            "{{method}} skipped",
            "B",
        ),
    )


def dashboard_json():
    streams = (
        dashboard.QueryVariable("stream")
        .label("Stream")
        .datasource(SOURCE)
        .query("label_values(streamgc_samples_total, stream)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    changes = (
        dashboard.AnnotationQuery()
        .name("Network changes")
        .datasource(SOURCE)
        .enable(True)
        .icon_color("orange")
        .expr(f"increase(streamgc_changes_total{OF}[$__rate_interval]) > 0")
    )
    board = (
        dashboard.Dashboard("streamgc")
        .uid("streamgc")
        .refresh("5s")
        .time("now-15m", "now")
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
        .with_variable(streams)
        .annotation(changes)
    )
    for number, built in enumerate(panels(), 1):
        board.with_panel(built.id(number))
    return JSONEncoder(sort_keys=True, indent=1).encode(board.build()) + "\n"


if __name__ == "__main__":
    TARGET.write_text(dashboard_json())
