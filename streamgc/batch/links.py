"""The map of a whole recording."""

from streamgc.batch.playback import Playback
from streamgc.batch.whole import read_whole
from streamgc.config.options import EngineOptions, KnowledgeOptions, MapOptions
from streamgc.links.finding import find_links
from streamgc.results.events import WarningEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot


def map_playback(playback: Playback, exporter: Exporter) -> Snapshot:
    """Fit the map on all samples, and publish one snapshot."""
    settings, whole = playback.settings, read_whole(playback)
    known = settings.model_dump(include={*KnowledgeOptions.model_fields, "kind", "keep_strays"})
    found = find_links(whole.table, alpha=settings.alpha, **known)
    unused = {*EngineOptions.model_fields, *MapOptions.model_fields} - {"alpha", "map", *known}
    shaping = {key: value for key, value in settings.shaping().items() if key not in unused}
    snapshot = Snapshot.blank(
        playback.stream,
        found.channels,
        samples=whole.samples,
        time=whole.time,
        rate=found.rate,
        map=found,
        gaps=whole.gaps,
        warnings=found.warnings,
        settings=shaping | {"command": "links", "incidents": False},
        health=Health(rejected=whole.tally.rejected, dropped=whole.tally.dropped),
    )
    last = (playback.stream, whole.samples - 1, whole.time)
    exporter.publish(snapshot, [WarningEvent(*last, warning) for warning in found.warnings])
    return snapshot
