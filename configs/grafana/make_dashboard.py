"""Writes dashboards/streamgc.json:  python configs/grafana/make_dashboard.py"""

from itertools import count
from pathlib import Path

from grafana_foundation_sdk.builders import (
    common,
    dashboard,
    nodegraph,
    prometheus,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.prometheus import PromQueryFormat

TARGET = Path(__file__).with_name("dashboards") / "streamgc.json"
SOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
OF = '{stream="$stream"}'
PAIR = "{{source}} -> {{target}}"
WAS_CAUSAL = f"max_over_time(streamgc_decision{OF}[$__range] @ end()) == 1"
LATELY_FIRST = f"max by (text) (max_over_time(streamgc_first_suspect{OF}[$__interval]))"
"""A brief incident must not fall between two steps of a long range."""


def query(expression, legend="", ref="A"):
    return prometheus.Dataquery().expr(expression).legend_format(legend).ref_id(ref)


def as_table(expression, ref="A"):
    return query(expression, ref=ref).instant().format(PromQueryFormat.TABLE)


def panel(kind, title, width, height, *queries):
    built = kind.Panel().title(title).datasource(SOURCE).span(width).height(height)
    return built.targets(list(queries))


def words(*pairs):
    """Shows the values as (text, colour)."""
    results = {str(v): model.ValueMappingResult(text=text, color=color) for v, text, color in pairs}
    return [model.ValueMap(options=results)]


def legend():
    listed = common.VizLegendOptions().display_mode(options.LegendDisplayMode.LIST)
    return listed.placement(options.LegendPlacement.BOTTOM).show_legend(True)


def single(title, width, expression, *mapped, name=""):
    """The latest value; or, with `name`, the series' label. Only `mapped` values have a colour."""
    latest = common.ReduceDataOptions().calcs(["lastNotNull"]).values(False)
    built = panel(stat, title, width, 3, query(expression, name).instant()).reduce_options(latest)
    built.graph_mode(options.BigValueGraphMode.NONE)
    built.text_mode(options.BigValueTextMode.NAME if name else options.BigValueTextMode.VALUE)
    if mapped:
        return built.mappings(words(*mapped))
    return built.color_mode(options.BigValueColorMode.NONE)


def graph(title, *queries, width=8):
    tooltip = common.VizTooltipOptions().mode(options.TooltipDisplayMode.MULTI)
    tooltip.sort(options.SortOrder.DESCENDING)
    return panel(timeseries, title, width, 8, *queries).legend(legend()).tooltip(tooltip)


def timeline(title, height, rows, *mapped):
    """A colour scheme of thresholds would replace the mapped states."""
    fixed = dashboard.FieldColor().mode(model.FieldColorModeId.FIXED).fixed_color("gray")
    built = panel(statetimeline, title, 24, height, rows).mappings(words(*mapped))
    return built.color_scheme(fixed).legend(legend())


def listing(title, width, height, expression, empty, **columns):
    """`columns` gives the labels, and `Value`, their order and headings."""
    organised = {
        "excludeByName": {"Time": True},
        "indexByName": {name: place for place, name in enumerate(columns)},
        "renameByName": columns,
    }
    built = panel(table, title, width, height, as_table(f"sort_desc({expression})")).no_value(empty)
    return built.with_transformation(model.DataTransformerConfig("organize", options=organised))


def labelled(expression, **labels):
    for name, value in labels.items():
        expression = f'label_replace({expression}, "{name}", "{value}", "", "")'
    return expression


def copied(expression, to, label, form="$1"):
    return f'label_replace({expression}, "{to}", "{form}", "{label}", "(.*)")'


def of_pairs(metric):
    return f"max by (source, target) (streamgc_{metric}{OF})"


def links_in_words(raises=None, lowers=None):
    """Each link of the map, with the value 1 and its sign and delay as labels.

    The node graph finds its fields by their own names, which renaming a column leaves as they
    were. So the labels bear those names from the start.
    """
    up = labelled(f"{of_pairs('direct_sign')} > 0", mainstat="raises", **raises or {})
    down = labelled(f"-{of_pairs('direct_sign')} > 0", mainstat="lowers", **lowers or {})
    delays = f"round({of_pairs('direct_delay_seconds')}, 0.001)"
    delays = f'count_values by (source, target) ("secondarystat", {delays})'
    delays = copied(delays, "secondarystat", "secondarystat", "after $1 s")
    signed, same = f"({up} or {down})", "on (source, target)"
    return f"({signed} * {same} group_left (secondarystat) {delays} or {same} {signed})"


def suspects_with_figures():
    """Each suspect's score, with what was measured and expected as labels where it has them."""
    keys = "(number, channel, kind)"
    scores = joined = f"max by {keys} (streamgc_suspect_score{OF})"
    for name in ("measured", "expected"):
        values = f"round(max by {keys} (streamgc_suspect_{name}{OF}), 0.001)"
        joined += f' * on {keys} group_left ({name}) count_values by {keys} ("{name}", {values})'
    return f"{joined} or on {keys} {scores}"


def map_panel():
    """The nodes must hold both ends of every edge. Suspects are named so, and are red."""
    edges = links_in_words({"color": "#3d8fdc"}, {"color": "#b877d9", "strokeDasharray": "6 4"})
    edges = f'label_join({edges}, "id", " -> ", "source", "target")'

    def nodes_of(metric, label, **labels):
        ids = copied(f"streamgc_{metric}{OF}", "id", label)
        return labelled(f"group by (id) ({ids})", **labels)

    nodes = " or on (id) ".join(
        [
            nodes_of("first_suspect", "channel", subtitle="first suspect", color="red"),
            nodes_of("suspect_score", "channel", subtitle="suspect", color="orange"),
            *(nodes_of("direct_sign", end, color="gray") for end in ("source", "target")),
        ]
    )
    frames = as_table(copied(nodes, "title", "id"), "nodes"), as_table(edges, "edges")
    return panel(nodegraph, "Map", 15, 14, *frames).description(
        "A solid arrow raises its target, and a dashed one lowers it. Point at one for its delay."
    )


def incident_panels():
    states = [
        f"2 * (streamgc_incident_open{OF} == 1)",
        f"3 * (streamgc_feed_silent{OF} == 1)",
        f"4 * (streamgc_watching{OF} == 1 and streamgc_unwatched_channels{OF} > 0)",
        f"streamgc_watching{OF}",
    ]
    yield single(
        "State",
        5,
        f"max({' or '.join(states)})",
        (0, "Learning, or incidents are off", "blue"),
        (1, "All is normal", "green"),
        (2, "Incident", "red"),
        (3, "The feed is silent", "orange"),
        (4, "Some channels are not watched", "blue"),
    )
    first = f"max by (text) (streamgc_first_suspect{OF})"
    nobody = labelled("vector(0)", text="none")
    colours = (1, None, "red"), (0, None, "text")
    yield single(
        "First suspect", 10, f"{first} or on () {nobody}", *colours, name="{{text}}"
    ).description("One for each open incident.")
    yield single("Open incidents", 3, f"count(streamgc_first_suspect{OF}) or vector(0)")
    opened = f"round(sum(increase(streamgc_incidents_total{OF}[$__range])))"
    yield single("Incidents in this range", 3, opened)
    yield single("Not watched", 3, f"streamgc_unwatched_channels{OF}")
    yield timeline(
        "Incidents, by first suspect", 5, query(LATELY_FIRST, "{{text}}"), (1, "incident", "red")
    ).no_value("No incident")


def map_panels():
    yield map_panel()
    columns = {"number": "Incident", "channel": "Channel", "kind": "Kind"}
    columns |= {"measured": "Measured", "expected": "Expected", "Value": "Score"}
    yield listing("Suspects", 9, 14, suspects_with_figures(), "No open incident", **columns)
    worded = f"on (source, target) group_left (mainstat, secondarystat) {links_in_words()}"
    columns = {"source": "Source", "mainstat": "Sign", "target": "Target", "secondarystat": "Delay"}
    links = f"{of_pairs('direct_strength')} * {worded}"
    yield listing("Direct links", 9, 8, links, "none", **columns, Value="Strength")
    strongest = query(f"topk(10, streamgc_direct_strength{OF})", PAIR)
    yield graph("Strength of direct links", strongest, width=9)
    columns = {"source": "Channel", "target": "With", "Value": "Correlation"}
    yield listing("Within one sample", 6, 8, of_pairs("same_sample_correlation"), "none", **columns)


def pair_panels():
    links = f"max by (source, target) (streamgc_strength{OF} and streamgc_decision{OF} == 1)"
    yield timeline(
        "Decisions on pairs that were causal in this range",
        8,
        query(f"streamgc_decision{OF} and {WAS_CAUSAL}", PAIR),
        (1, "causal", "blue"),
        (0, "waiting", "yellow"),
        (-1, "absent", "transparent"),
        (-2, "untestable", "red"),
    )
    columns = {"source": "Source", "target": "Target", "Value": "Strength"}
    yield listing("Causal now", 6, 8, links, "none", **columns)
    for title, expression, name in [
        ("Network strength", f"streamgc_network_strength{OF}", "{{method}}"),
        ("Out-strength", f"topk(10, streamgc_out_strength{OF})", "{{channel}} ({{method}})"),
        ("Link strength", f"topk(10, streamgc_link_strength{OF})", PAIR + " ({{method}})"),
    ]:
        yield graph(title, query(expression, name), width=6)


def feed_panels():
    up, silent = f"min(streamgc_source_up{OF})", f"streamgc_feed_silent{OF}"
    yield single("Sources", 4, up, (1, "connected", "green"), (0, "down", "red"))
    yield single("Feed", 4, silent, (0, "live", "green"), (1, "silent", "red"))
    yield single("Last sample", 4, f"streamgc_last_sample_age_seconds{OF}").unit("s")
    yield single("Causal pairs", 4, f"sum(streamgc_decision{OF} == bool 1)")
    yield single("Pairs over the cap", 4, f"streamgc_omitted_pairs{OF}")
    yield single("Warnings", 4, f"count(streamgc_warning{OF}) or vector(0)")

    def lately(function, metric):
        return f"{function}(streamgc_{metric}_total{OF}[$__rate_interval])"

    yield graph(
        "Samples a second",
        query(lately("rate", "samples"), "processed"),
        query(lately("rate", "dropped_samples"), "dropped: {{reason}}", "B"),
        query(lately("rate", "rejected_messages"), "rejected: {{reason}}", "C"),
    )
    yield graph(
        "Lag and fit time",
        query(f"streamgc_lag_seconds{OF}", "lag"),
        query(f"streamgc_window_duration_seconds{OF}", "{{method}}", "B"),
        query(f"streamgc_source_behind_seconds{OF}", "behind: {{address}}", "C"),
    ).unit("s")
    yield graph(
        "Backlog",
        query(f"streamgc_queue_depth{OF}", "samples queued"),
        query(lately("increase", "skipped_windows"), "{{method}} skipped", "B"),
        query(f"streamgc_unsent_events{OF}", "events unsent", "C"),
        query(f"streamgc_incident_backlog{OF}", "samples not checked for incidents", "D"),
    )


def annotation(name, colour, expression, text):
    """Without a step, Grafana looks once a minute."""
    built = dashboard.AnnotationQuery().name(name).datasource(SOURCE).icon_color(colour)
    return built.enable(True).expr(expression).step("5s").title_format(text)


def dashboard_json():
    streams = (
        dashboard.QueryVariable("stream")
        .label("Stream")
        .datasource(SOURCE)
        .query("label_values(streamgc_samples_total, stream)")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
    )
    changes = f"increase(streamgc_changes_total{OF}[$__rate_interval]) > 0"
    board = (
        dashboard.Dashboard("streamgc")
        .uid("streamgc")
        .refresh("5s")
        .time("now-15m", "now")
        .with_variable(
            dashboard.DatasourceVariable("datasource").label("Source").type("prometheus")
        )
        .with_variable(streams)
        .annotation(annotation("Incidents", "red", LATELY_FIRST, "Incident: {{text}}"))
        .annotation(annotation("Network changes", "orange", changes, "Network strength changed"))
    )
    numbers = count(1)
    for title, panels in [
        (None, [*incident_panels(), *map_panels()]),
        ("Sequential test and windows", pair_panels()),
        ("Feed", feed_panels()),
    ]:
        if title:
            board.with_row(dashboard.Row(title).id(next(numbers)))
        for built in panels:
            board.with_panel(built.id(next(numbers)))
    return JSONEncoder(sort_keys=True, indent=1).encode(board.build()) + "\n"


if __name__ == "__main__":
    TARGET.write_text(dashboard_json())
