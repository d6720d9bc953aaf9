"""Results as CSV and GraphML: a row or an edge for each ordered pair, or each of a map's."""

import csv
import math
from collections.abc import Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from streamgc.export.printable import printable
from streamgc.links.result import Map
from streamgc.results.snapshot import Snapshot
from streamgc.stats.network import Network
from streamgc.stats.state import State

MAP_COLUMNS = (
    *("source", "target", "kind", "strength", "sign", "lag", "delay", "correlation"),
    *("shape", "partner", "confidence", "directed", "reason"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_GRAPHML_TYPES = {bool: "boolean", int: "int", float: "double", str: "string"}


def _fit_columns(network: Network, i: int, j: int) -> dict[str, Any]:
    p_value = float(network.p_value[i, j])
    columns = {
        "significant": bool(network.significant[i, j]),
        "strength": float(network.strength[i, j]),
        "p_value": None if math.isnan(p_value) else p_value,
        "lags": " ".join(map(str, network.lags(i, j))),
        "reason": network.untestable.get((i, j)),
    }
    if network.mixing_suspect is not None:
        columns["mixing_suspect"] = bool(network.mixing_suspect[i, j])
    for measure, bands in network.bands.items():
        columns |= {f"{measure}_{band}": float(matrix[i, j]) for band, matrix in bands.items()}
    return columns


def _map_rows(found: Map) -> list[dict[str, Any]]:
    blank = dict.fromkeys(MAP_COLUMNS)
    kinds: dict[str, Sequence[Any]] = {
        "link": found.links,
        "same_sample": found.same_sample,
        "possible": found.possible,
    }
    return [blank | edge.to_dict() | {"kind": kind} for kind in kinds for edge in kinds[kind]]


def pair_rows(snapshot: Snapshot) -> list[dict[str, Any]]:
    """Each pair's decision, and its place in each method's latest window and in the map.

    A window's columns start with its method's name, except after `analyze` with one method. After
    `links` there is only the map, and a row for each of its links, pairs and possible links.
    """
    map_rows = _map_rows(snapshot.map) if snapshot.map else []
    if snapshot.settings.get("command") == "links":
        return map_rows
    in_map = {(row["source"], row["target"]): row for row in reversed(map_rows)}
    sequential = snapshot.settings.get("command") != "analyze"
    prefixed = sequential or len(snapshot.windows) > 1
    rows = []
    for (i, source), (j, target) in permutations(enumerate(snapshot.channels), 2):
        row: dict[str, Any] = {"source": source, "target": target}
        if sequential:
            row["decision"] = State(snapshot.state[i, j]).label
            row["statistic"] = float(snapshot.statistic[i, j])
            row["strength"] = float(snapshot.strength[i, j])
            row["reason"] = snapshot.reasons.get((i, j))
        for method, window in snapshot.windows.items():
            if max(i, j) < len(window.network.channels):
                prefix = f"{method}_" if prefixed else ""
                row |= {prefix + k: v for k, v in _fit_columns(window.network, i, j).items()}
        if snapshot.map:
            mapped = in_map.get((source, target), {})
            row |= {f"map_{key}": mapped.get(key) for key in MAP_COLUMNS[2:]}
        rows.append(row)
    return rows


def _cell(value: Any) -> Any:
    """A leading apostrophe keeps a spreadsheet from running text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value


def write_rows(path: Path, rows: Sequence[Mapping[str, Any]], first: Sequence[str] = ()) -> None:
    columns = list(dict.fromkeys([*first, *(key for row in rows for key in row)]))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def write_csv(path: Path, snapshot: Snapshot) -> None:
    """A map with no link still gets its header."""
    links = snapshot.settings.get("command") == "links"
    write_rows(path, pair_rows(snapshot), MAP_COLUMNS if links else MAP_COLUMNS[:2])


def _is_link(row: Mapping[str, Any]) -> bool:
    if "kind" in row:
        return bool(row["kind"] == "link")
    return row.get("decision") == "causal" or any(row[k] for k in row if k.endswith("significant"))


def write_graphml(path: Path, snapshot: Snapshot) -> None:
    """A node for each channel, and an edge for each pair; `link` marks those worth drawing."""
    edges = [
        {key: value for key, value in row.items() if value is not None} | {"link": _is_link(row)}
        for row in pair_rows(snapshot)
    ]
    root = ElementTree.Element("graphml", xmlns="http://graphml.graphdrawing.org/xmlns")
    kinds = {key: type(value) for edge in edges for key, value in list(edge.items())[2:]}
    for key, kind in kinds.items():
        declared = {"for": "edge", "attr.name": key, "attr.type": _GRAPHML_TYPES[kind]}
        ElementTree.SubElement(root, "key", declared, id=key)
    graph = ElementTree.SubElement(root, "graph", edgedefault="directed")
    for name in snapshot.channels:  # XML cannot hold control characters.
        ElementTree.SubElement(graph, "node", id=printable(name))
    for edge in edges:
        ends = {role: printable(str(edge.pop(role))) for role in ("source", "target")}
        element = ElementTree.SubElement(graph, "edge", ends)
        for key, value in edge.items():
            text = str(value).lower() if isinstance(value, bool) else printable(str(value))
            ElementTree.SubElement(element, "data", key=key).text = text
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
