"""What a checkpoint must agree on. An option counts unless it is named here."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from streamgc.ingest.discovery import make_source, scheme_of, without_secrets
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally

ACCESS = {
    *("username", "password_env", "password_file", "bearer_file"),
    *("ca_file", "cert_file", "key_file", "tenant", "partial_response"),
    *("qos", "client_id", "rebirth", "range", "start", "end"),
}
"""How a feed is reached, and from when."""
OPERATION = {
    "events",
    "event_types",
    "record",
    "record_limit",
    "queue",
    "stale_after",
    "checkpoint_every",
}
"""What the daemon does around the pipeline."""
SELECTION = {"channels", "exclude"}
"""These may change, since all that is learnt is kept by the channels' names."""


def identity(
    settings: SourceOptions, urls: Sequence[str], without: Iterable[str]
) -> dict[str, Any]:
    """The options that shape a stream's samples or results, and its feeds, as JSON values."""
    sources = [make_source(url, settings, Tally()) for url in urls]
    return settings.model_dump(mode="json", exclude={*ACCESS, *OPERATION, *without}) | {
        "feeds": [source.feed_identity() for source in sources],
        # All that format 1 says of its feeds.
        "source": [
            str(Path(url).absolute()) if scheme_of(url) == "file" else urlsplit(url).path
            for url in map(without_secrets, urls)
        ],
    }


def changed_settings(stored: Mapping[str, Any], now: Mapping[str, Any]) -> list[str]:
    """In words. A setting that is not stored did not exist then, so it has not changed."""
    names_columns = now.get("payload") == "float32" and not now.get("frame")
    free = SELECTION - {"channels"} if names_columns else SELECTION
    return [
        f"{key} was {old}, now {now.get(key)}"
        for key, old in stored.items()
        if old != now.get(key) and key not in free
    ]
