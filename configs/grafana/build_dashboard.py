"""Prints the Grafana dashboard as JSON.

python configs/grafana/build_dashboard.py > configs/grafana/dashboards/streamgc.json
"""

from grafana_foundation_sdk.builders import (
    dashboard,
    nodegraph,
    prometheus,
    stat,
    statetimeline,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models.common import DataSourceRef
from grafana_foundation_sdk.models.dashboard import (
    DashboardCursorSync,
    DataTransformerConfig,
    FieldColorModeId,
    ValueMap,
    ValueMappingResult,
    VariableRefresh,
)
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

PROMETHEUS = DataSourceRef(type_val="prometheus", uid="${datasource}")
PAIR = "{{source}} → {{target}}"
# Thousands of pairs are never links, and would bury those that are.
EVER_CAUSAL = "max_over_time(streamgc_decision{stream=STREAM}[$__range] @ end()) == 1"


def query(expr, legend):
    return prometheus.Dataquery().expr(expr.replace("STREAM", '"$stream"')).legend_format(legend)


def panel(kind, title, width, height, *queries):
    built = kind.Panel().title(title).datasource(PROMETHEUS).span(width).height(height)
    return built.targets([each.ref_id(chr(ord("A") + k)) for k, each in enumerate(queries)])


def words(meanings):
    """Shows each value as a word, so that colour is never the only sign."""
    results = {str(v): ValueMappingResult(text=t, color=c) for v, (t, c) in meanings.items()}
    return [ValueMap(results)]


def figure(title, expr):
    # Grafana would otherwise turn any value above 80 red.
    plain = dashboard.FieldColor().mode(FieldColorModeId.FIXED).fixed_color("text")
    return panel(stat, title, 4, 3, query(expr, title).instant()).color_scheme(plain)


def chart(title, width, *queries):
    return panel(timeseries, title, width, 8, *queries).min(0)


def network():
    edges = (
        "max by (source, target) (streamgc_strength{stream=STREAM} "
        "and streamgc_decision{stream=STREAM} == 1)"
    )
    named = f'label_join({edges}, "id", " → ", "source", "target")'
    table = query(named, "").instant().format(PromQueryFormat.TABLE)
    # A sample's value is a column called Value, which the panel knows as mainstat.
    rename = {"excludeByName": {"Time": True}, "renameByName": {"Value": "mainstat"}}
    return panel(nodegraph, "Who drives whom", 10, 12, table).with_transformation(
        DataTransformerConfig(id_val="organize", options=rename)
    )


def decisions():
    states = {
        1: ("causal", "blue"),
        0: ("waiting", "yellow"),
        -1: ("absent", "#8791a0"),
        -2: ("untestable", "orange"),
    }
    links = query(f"streamgc_decision{{stream=STREAM}} and {EVER_CAUSAL}", PAIR)
    return (
        panel(statetimeline, "Decisions", 14, 12, links)
        .description("Pairs that were causal at some time in the range.")
        .mappings(words(states))
        .color_scheme(dashboard.FieldColor().mode(FieldColorModeId.PALETTE_CLASSIC))
    )


def panels():
    yield figure("Feed", "streamgc_feed_silent{stream=STREAM}").mappings(
        words({0: ("live", "green"), 1: ("silent", "red")})
    )
    yield figure("Sources", "min(streamgc_source_up{stream=STREAM})").mappings(
        words({0: ("not connected", "red"), 1: ("connected", "green")})
    )
    yield figure("Last sample", "streamgc_last_sample_age_seconds{stream=STREAM}").unit("s")
    yield figure("Links", "sum(streamgc_decision{stream=STREAM} == bool 1)")
    yield figure("Changes", "round(increase(streamgc_changes_total{stream=STREAM}[$__range]))")
    yield figure("Pairs left out", "streamgc_omitted_pairs{stream=STREAM}")
    yield network()
    yield decisions()
    yield chart(
        "Network strength", 8, query("streamgc_network_strength{stream=STREAM}", "{{method}}")
    )
    yield chart(
        "Out-strength by channel",
        8,
        query("streamgc_out_strength{stream=STREAM}", "{{channel}} ({{method}})"),
    )
    yield chart(
        "Link strength",
        8,
        query(
            "streamgc_link_strength{stream=STREAM} "
            f"and on (instance, source, target) {EVER_CAUSAL}",
            PAIR + " ({{method}})",
        ),
    )
    rate = "rate(streamgc_{}_total{{stream=STREAM}}[$__rate_interval])".format
    yield chart("Samples a second", 6, query(rate("samples"), "samples"))
    yield chart(
        "Losses a second",
        6,
        query(rate("dropped_samples"), "dropped: {{reason}}"),
        query(rate("rejected_messages"), "rejected: {{reason}}"),
    )
    yield chart("Samples queued", 6, query("streamgc_queue_depth{stream=STREAM}", "queued"))
    yield chart(
        "Delay",
        6,
        query("streamgc_lag_seconds{stream=STREAM}", "to a decision"),
        query("streamgc_window_duration_seconds{stream=STREAM}", "{{method}} fit"),
    ).unit("s")


def build():
    board = (
        dashboard.Dashboard("streamgc")
        .uid("streamgc")
        .refresh("5s")
        .time("now-15m", "now")
        .tooltip(DashboardCursorSync.CROSSHAIR)
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus")
        )
        .with_variable(
            dashboard.QueryVariable("stream")
            .label("Stream")
            .datasource(PROMETHEUS)
            .query("label_values(streamgc_samples_total, stream)")
            .refresh(VariableRefresh.ON_TIME_RANGE_CHANGED)
        )
    )
    for number, each in enumerate(panels(), 1):
        board.with_panel(each.id(number))
    return JSONEncoder(sort_keys=True, indent=1).encode(board.build())


if __name__ == "__main__":
    print(build())
