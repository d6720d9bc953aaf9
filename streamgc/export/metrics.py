"""Snapshots as Prometheus metrics."""

import time
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from streamgc.export.incident_text import without_figures
from streamgc.export.pair_choice import PairChoice
from streamgc.results.snapshot import Snapshot
from streamgc.stats.network import Network

METRICS = {
    "direct_strength": "The strength of each link of the map.",
    "direct_sign": "1 if a rise in the source is followed by a rise in the target, else -1.",
    "direct_delay_seconds": "The main delay of each link of the map, where the rate is known.",
    "same_sample_correlation": "The partial correlation of a pair that moves within one sample.",
    "incident_open": "1 while any incident is open.",
    "incidents_total": "Incidents that have opened.",
    "suspect_score": "The evidence against each suspect of an open incident; 1 is an alarm.",
    "suspect_measured": "What a suspect measured, in its own units.",
    "suspect_expected": "What was expected of a suspect, in its own units.",
    "first_suspect": "1 for the likeliest origin of each open incident.",
    "unwatched_channels": "Channels that can raise no incident, such as new or muted ones.",
    "incident_backlog": "Samples that reached the engine and are not yet checked for incidents.",
    "watching": "1 once enough has been learnt for an incident to be raised.",
    "decision": "A pair's state: 1 causal, 0 waiting, -1 absent, -2 untestable.",
    "statistic": "A pair's sequential statistic.",
    "strength": "A pair's Granger index in the sequential test.",
    "link_strength": "A pair's index in the latest window.",
    "link_significant": "Whether a pair is a link in the latest window.",
    "link_mixing_suspect": "Whether instantaneous mixing could explain a window's link.",
    "pdc": "Partial directed coherence in the latest window, averaged over a band.",
    "dtf": "Directed transfer function in the latest window, averaged over a band.",
    "granger": "Conditional spectral Granger causality in the latest window, averaged over a band.",
    "out_strength": "A channel's mean index over its targets in the latest window.",
    "network_strength": "The mean index over all ordered pairs in the latest window.",
    "changes_total": "Changes of network strength detected.",
    "omitted_pairs": "Pairs that have no series, because of the cap.",
    "warning": "1 for each kind of diagnostic that holds.",
    "channels": "Channels in the stream.",
    "samples_total": "Samples that reached the engine.",
    "rejected_messages_total": "Messages or lines that gave no sample.",
    "dropped_samples_total": "Samples that were left out, or are known to be lost.",
    "gaps_total": "Breaks in the data, which no lag spans.",
    "source_up": "Whether a source is connected.",
    "source_behind_seconds": "For how long a source has not caught up with its sender.",
    "unsent_events": "Events that wait for a broker or another receiver.",
    "stream_up": "0 once a stream has stopped with an error.",
    "feed_silent": "Whether samples have stopped coming, so that no decision is current.",
    "last_sample_age_seconds": "Time since the last sample, or since the start if none came.",
    "queue_depth": "Samples waiting for the engine.",
    "lag_seconds": "Time from the arrival of the latest batch to its decisions.",
    "window_duration_seconds": "Time that the latest window fit took.",
    "skipped_windows_total": "Windows that were late or could not be fitted.",
    "write_errors_total": "Failed writes of stored state, recordings, events or notices.",
}

MOST_LINK_SERIES = 1000

_Series = tuple[str, dict[str, str], float]


def _window_series(network: Network, pairs: list[list[int]]) -> Iterator[_Series]:
    names, method = network.channels, {"method": network.method}
    yield "network_strength", method, network.network_strength
    for name, strength in zip(names, network.out_strength.tolist(), strict=True):
        yield "out_strength", method | {"channel": name}, strength
    for i, j in pairs:
        if max(i, j) >= len(names):
            continue
        pair = method | {"source": names[i], "target": names[j]}
        yield "link_strength", pair, network.strength[i, j]
        yield "link_significant", pair, network.significant[i, j]
        if network.mixing_suspect is not None:
            yield "link_mixing_suspect", pair, network.mixing_suspect[i, j]
        for measure, bands in network.bands.items():
            yield from ((measure, pair | {"band": band}, m[i, j]) for band, m in bands.items())


def _health_series(snapshot: Snapshot) -> Iterator[_Series]:
    health = snapshot.health
    # The commonest reasons exist from zero, so that their first increase can be seen.
    labelled: list[tuple[str, str, Mapping[str, float]]] = [
        ("rejected_messages_total", "reason", {"malformed": 0, **health.rejected}),
        ("dropped_samples_total", "reason", {"overload": 0, **health.dropped}),
        ("source_up", "address", health.sources),
        ("source_behind_seconds", "address", health.behind_seconds),
        ("window_duration_seconds", "method", health.window_seconds),
        ("skipped_windows_total", "method", health.skipped_windows),
        ("write_errors_total", "what", health.write_errors),
        ("warning", "kind", {warning.kind: 1 for warning in snapshot.warnings}),
    ]
    for name, label, values in labelled:
        yield from ((name, {label: key}, value) for key, value in values.items())
    if since := health.last_sample or health.started:
        yield "last_sample_age_seconds", {}, max(0.0, time.time() - since)
    yield "samples_total", {}, snapshot.samples
    yield "channels", {}, len(snapshot.channels)
    yield "gaps_total", {}, snapshot.gaps
    yield "changes_total", {}, snapshot.changes
    yield "stream_up", {}, health.error is None
    yield "feed_silent", {}, health.silent
    yield "queue_depth", {}, health.queue_depth
    yield "unsent_events", {}, health.unsent_events
    yield "lag_seconds", {}, health.lag


def _map_series(snapshot: Snapshot, most: int) -> Iterator[_Series]:
    for link in snapshot.map.links[:most] if snapshot.map else ():
        pair = {"source": link.source, "target": link.target}
        yield "direct_strength", pair, link.strength
        yield "direct_sign", pair, link.sign
        if link.delay is not None:
            yield "direct_delay_seconds", pair, link.delay
    for same in snapshot.map.same_sample[:most] if snapshot.map else ():
        yield (
            "same_sample_correlation",
            {"source": same.source, "target": same.target},
            same.correlation,
        )


def _incident_series(snapshot: Snapshot) -> Iterator[_Series]:
    yield "incident_open", {}, bool(snapshot.open_incidents)
    yield "incidents_total", {}, snapshot.incident_count
    yield "watching", {}, snapshot.watching
    yield "unwatched_channels", {}, len(snapshot.unwatched)
    yield "incident_backlog", {}, snapshot.health.backlog
    for incident in snapshot.open_incidents:
        for place, suspect in enumerate(incident.suspects):
            of = {"number": str(incident.number), "channel": suspect.channel, "kind": suspect.kind}
            yield "suspect_score", of, suspect.score
            if suspect.measured is not None and suspect.expected is not None:
                yield "suspect_measured", of, suspect.measured
                yield "suspect_expected", of, suspect.expected
            if place == 0:  # A figure in a label would make a new series at every scrape.
                yield "first_suspect", of | {"text": without_figures(suspect)}, 1


def _series(snapshot: Snapshot, most: int, choice: PairChoice) -> Iterator[_Series]:
    names, pairs = snapshot.channels, choice.choose(snapshot, most)
    yield from _health_series(snapshot)
    yield from _incident_series(snapshot)
    # The cap is for the K (K - 1) pairs. Links are few, and alerts rest on them.
    yield from _map_series(snapshot, max(most, MOST_LINK_SERIES))
    yield "omitted_pairs", {}, len(names) * (len(names) - 1) - len(pairs)
    for i, j in pairs:
        pair = {"source": names[i], "target": names[j]}
        yield "decision", pair, snapshot.state[i, j]
        yield "statistic", pair, snapshot.statistic[i, j]
        yield "strength", pair, snapshot.strength[i, j]
    for window in snapshot.windows.values():
        yield from _window_series(window.network, pairs)


class _Snapshots(Collector):
    def __init__(
        self, snapshots: Iterable[Snapshot], most: int, choices: Mapping[str, PairChoice]
    ) -> None:
        self._snapshots, self._most, self._choices = snapshots, most, choices

    def collect(self) -> Iterator[Metric]:
        families = {}
        for name, text in METRICS.items():
            kind = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(f"streamgc_{name.removesuffix('_total')}", text, kind)
        for snapshot in self._snapshots:
            stream = {"stream": snapshot.stream}
            choice = self._choices.get(snapshot.stream) or PairChoice()
            for name, labels, value in _series(snapshot, self._most, choice):
                families[name].add_sample(f"streamgc_{name}", stream | labels, float(value))
        return (family for family in families.values() if family.samples)


def render_metrics(
    snapshots: Iterable[Snapshot], max_pair_series: int, choices: Mapping[str, PairChoice] = {}
) -> bytes:
    """The text exposition. Slow for many pairs: call it off the event loop.

    `choices`, by stream, keep the same pairs from one call to the next.
    """
    registry = CollectorRegistry()
    registry.register(_Snapshots(snapshots, max_pair_series, choices))
    ProcessCollector(registry=registry)
    return generate_latest(registry)
