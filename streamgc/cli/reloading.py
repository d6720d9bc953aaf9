"""SIGHUP: a new config is tried out before any stream is touched."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor

from streamgc.cli.logs import set_log_level
from streamgc.config.loading import Config
from streamgc.config.options import DaemonOptions, StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.options import SourceOptions
from streamgc.monitor.daemon import Daemon
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.rehearsal import obstacles
from streamgc.results.snapshot import Snapshot

log = logging.getLogger("streamgc")


class Reloader:
    """Reloads one at a time, and tries the config on a thread, since that may need the compiler."""

    def __init__(
        self, daemon: Daemon, options: DaemonOptions, reread: Callable[[], Config] | None
    ) -> None:
        self._daemon, self._options, self._reread = daemon, options, reread
        self._thread = ThreadPoolExecutor(1, "streamgc-reload")
        self._asked = asyncio.Event()
        self._task = asyncio.create_task(self._run())

    def ask(self) -> None:
        if self._reread is None:
            log.info("SIGHUP: there is no config file to reload")
        else:
            self._asked.set()

    def close(self) -> None:
        self._task.cancel()
        self._thread.shutdown(wait=False)

    async def _run(self) -> None:
        while await self._asked.wait():
            self._asked.clear()
            running, seen = self._daemon.healthy, dict(self._daemon.snapshots)
            try:
                config = await asyncio.wrap_future(self._thread.submit(self._tried, running, seen))
            except Exception as error:
                cause = error if isinstance(error, InputError) else describe_fault(error)
                log.error("The config was not reloaded, and the old one stays. %s", cause)
            else:
                self._apply(config)

    def _tried(self, running: Mapping[str, StreamSettings], seen: Mapping[str, Snapshot]) -> Config:
        assert self._reread is not None
        config = self._reread()
        changed = {name: new for name, new in config.streams.items() if new != running.get(name)}
        same_feed = {
            name: seen[name]
            for name in changed.keys() & running.keys() & seen.keys()
            if seen[name].samples and _feed(changed[name]) == _feed(running[name])
        }
        if found := list(obstacles(changed, same_feed, here=self._options.cluster is None)):
            raise InputError("\n".join(found))
        return config

    def _apply(self, config: Config) -> None:
        set_log_level(config.daemon.log_level)
        changed = [key for key, value in self._options if value != getattr(config.daemon, key)]
        if fixed := [key for key in changed if key != "log_level"]:
            log.warning("A change of %s takes effect only after a restart", ", ".join(fixed))
        self._daemon.reload(config.streams)
        log.info("Reloaded the config: %s", ", ".join(list(config.streams)[:20]))


def _feed(settings: StreamSettings) -> dict[str, object]:
    """What decides the channels and the times that a stream is offered."""
    keys = {*SourceOptions.model_fields, "feeds", "clock"} - {"channels", "exclude"}
    return {key: value for key, value in settings.identity().items() if key in keys}
