"""Options of live sources."""

from pydantic import Field

from streamgc.ingest.options.reading import ReadOptions


class SourceOptions(ReadOptions):
    """How a live source connects, and how its messages are decoded."""

    payload: str = Field("auto", description="The shape of the messages.")
