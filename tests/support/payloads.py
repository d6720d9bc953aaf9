"""Messages through a decoder."""

from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from streamgc_adapters.payloads.batching import merge

T = 1735787045  # 2025-01-02T03:04:05Z


def decoded(messages, subscription=None, received=None, **options):
    """(blocks, rejected) of messages given as a payload or as (topic, payload)."""
    tally = Tally(quiet=True)
    decoder = make_decoder(SourceOptions(**options), tally, subscription)
    blocks = []
    for message in messages:
        topic, payload = message if isinstance(message, tuple) else ("", message)
        payload = payload.encode() if isinstance(payload, str) else payload
        blocks += decoder.decode(payload, topic, received)
    return merge(blocks + decoder.flush()), tally.rejected


def names(*arguments, **options):
    blocks, _ = decoded(*arguments, **options)
    return list(dict.fromkeys(name for block in blocks for name in block.channels))


def series(*arguments, **options):
    """Each channel's values, in order."""
    found = {}
    for block in decoded(*arguments, **options)[0]:
        for name, values in zip(block.channels, block.values.T.tolist(), strict=True):
            found.setdefault(name, []).extend(values)
    return found
