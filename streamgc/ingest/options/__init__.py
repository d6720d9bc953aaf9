"""Options on how data is read. Each field is a config key and a command-line flag."""

from streamgc.ingest.options.clock import ClockOptions
from streamgc.ingest.options.reading import ReadOptions
from streamgc.ingest.options.sources import ServerOptions, SourceOptions

__all__ = ["ClockOptions", "ReadOptions", "ServerOptions", "SourceOptions"]
