"""The parts of a source's URL."""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from streamgc.errors import InputError
from streamgc.ingest.discovery import without_secrets

# Not urlsplit: `#` and `?` belong to an MQTT topic, and people paste passwords unescaped.
_URL = re.compile(
    r"(?P<scheme>[^:]+)://(?:(?P<login>[^/]*|[^/:]*:(?!\d+/).*)@)?"
    r"(?:\[(?P<ipv6>[^]]+)]|(?P<host>[^:/@\s]*))(?::(?P<port>[0-9]{1,5}))?(?:/(?P<path>.*))?"
)


@dataclass(frozen=True, slots=True)
class Address:
    """A host that is left out means loopback."""

    scheme: str
    host: str
    port: int
    path: str
    username: str | None
    password: str | None = field(repr=False)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def endpoint(self) -> str:
        """HOST:PORT, with one spelling for the usual names of this machine."""
        local = self.host.lower() in {"localhost", "127.0.0.1", "::1", "0.0.0.0", "::"}
        return f"localhost:{self.port}" if local else str(self).lower()


def parse_address(url: str, *, default_port: int | None = None, path: str = "") -> Address:
    """`path` is what the scheme calls its path, if it needs one."""
    form = f"{url.partition(':')[0]}://HOST:PORT{path and '/' + path}"
    refusal = InputError(
        f"'{without_secrets(url)}' is not of the form {form}, with a port to 65535."
    )
    if (match := _URL.fullmatch(url)) is None:
        raise refusal
    port = int(match["port"] or default_port or 0)
    host = match["ipv6"] or match["host"] or "127.0.0.1"
    try:
        host.encode("idna")
    except UnicodeError:
        raise refusal from None
    if not 0 < port < 2**16 or bool(match["path"]) != bool(path):
        raise refusal
    username, _, password = (unquote(part) for part in (match["login"] or "").partition(":"))
    scheme = match["scheme"].lower()
    return Address(scheme, host, port, match["path"] or "", username or None, password or None)
