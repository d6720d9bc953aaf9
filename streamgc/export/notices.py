"""A message when an incident opens and when it closes, to the addresses of `--notify`."""

import logging
import time
import warnings
from collections.abc import Sequence
from typing import Any
from urllib.parse import urlencode

from streamgc.config.options import DaemonOptions
from streamgc.errors import InputError, import_extra
from streamgc.export.courier import Courier, Notice
from streamgc.export.incident_text import ending, incident_sentence, other_suspects
from streamgc.export.printable import one_line
from streamgc.monitor.sinks import WriteErrors
from streamgc.results.events import Event, IncidentEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot
from streamgc.storage.logbook import Logbook


def _addresses(options: DaemonOptions) -> dict[str, str]:
    """Each with where it was given, which is all that a message may say of it."""
    found = {url: f"notify address {n}" for n, url in enumerate(options.notify, 1)}
    if (path := options.notify_file) is None:
        return found
    try:
        lines = [line.strip() for line in path.read_text("utf-8-sig").splitlines()]
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read the addresses in {path}: {cause}.") from None
    listed = {
        url: f"the address on line {n} of {path}"
        for n, url in enumerate(lines, 1)
        if url and not url.startswith("#")
    }
    if not listed:
        raise InputError(f"{path} holds no address. Put one on each line.")
    return found | listed


def notice_services(options: DaemonOptions) -> list[tuple[str, str, Any]]:
    """Each address, its name for the log, and an Apprise that sends to it. Connects to nothing."""
    if not (addresses := _addresses(options)):
        return []
    apprise = import_extra("apprise", extra="notify", purpose="--notify")
    for name in ("apprise", "urllib3"):  # What they log may hold an address.
        logging.getLogger(name).propagate = False
        logging.getLogger(name).addHandler(logging.NullHandler())
    services = []
    for url, name in addresses.items():
        service = apprise.Apprise()
        # As it loads its services, it imports modules that Python has deprecated.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            usable = service.add([url])
        if not usable:
            raise InputError(
                f"Apprise cannot use {name}. Write it as json://HOST:PORT/ or ntfy://TOPIC, say; "
                "'apprise --details' lists every form."
            )
        services.append((url, name, service))
    return services


def notice_of(event: IncidentEvent, rate: float | None, page: str | None) -> Notice:
    incident, over = event.incident, event.state == "closed"
    text = incident_sentence(incident, rate, dated=True, zone=" UTC") + other_suspects(incident)
    query = urlencode({"stream": event.stream, "incident": incident.number})
    return Notice(
        # Not the number, which is another when a change of options has a file read again.
        key=repr((event.stream, event.state, event.sample, event.time, event.suspects[0].channel)),
        made=time.time(),
        title=one_line(f"{event.stream}: incident {incident.number}{' is over' * over}"),
        text=one_line(f"{text}: {ending(incident, rate)}." if over else f"{text}."),
        link=page and f"{page.rstrip('/')}/?{query}",
        good=over,
    )


class Notifier(Exporter):
    """Hands each notice to a courier for each address, so one that hangs delays no other."""

    def __init__(
        self,
        services: Sequence[tuple[str, str, Any]],
        page: str | None,
        logbook: Logbook,
        errors: WriteErrors,
    ) -> None:
        self._page = page
        self._couriers = [Courier(*service, logbook, errors) for service in services]

    @property
    def unsent(self) -> int:
        return sum(courier.unsent for courier in self._couriers)

    def publish(self, snapshot: Snapshot, events: Sequence[Event]) -> None:
        told = [e for e in events if isinstance(e, IncidentEvent) and e.state != "updated"]
        if notices := [notice_of(event, snapshot.rate, self._page) for event in told]:
            for courier in self._couriers:
                courier.add(notices)

    def close(self, seconds: float) -> None:
        """Make a last attempt at what is unsent, for up to `seconds`."""
        deadline = time.monotonic() + seconds
        for courier in self._couriers:
            courier.stop()
        for courier in self._couriers:
            courier.wait(deadline - time.monotonic())
