"""Options of recordings and of text that arrives live."""

from pydantic import Field

from streamgc.ingest.options.base import Names, Options


class ReadOptions(Options):
    """How a file or a stream of text is read."""

    channels: Names = Field((), description="Use only these channels: a,b,c.")
    exclude: Names = Field((), description="Leave these channels out: a,b.")
    missing: Names = Field((), description="Codes that mean a missing value, such as -200.")
