"""What the daemon's own options need of this machine."""

import os
import socket
from collections.abc import Iterator

from streamgc.config.options import DaemonOptions, split_address
from streamgc.errors import InputError, import_extra
from streamgc.export.notices import notice_services
from streamgc.monitor.rehearsal import check_writable


def read_token(options: DaemonOptions) -> str | None:
    if options.token_file is None:
        return os.environ.get("STREAMGC_TOKEN") or None
    try:
        token = options.token_file.read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise InputError(f"Cannot read the token in {options.token_file}: {cause}.") from None
    if not token:
        raise InputError(f"{options.token_file} is empty. Put the token in it.")
    return token


def _check_state(options: DaemonOptions) -> None:
    if options.state is not None:
        check_writable(options.state, folder=True)


def _check_cluster(options: DaemonOptions) -> None:
    if options.cluster is not None:
        import_extra("distributed", extra="cluster", purpose="--cluster")
        if options.state is None:
            raise InputError("live streams on one need state, a folder that every worker shares")


def _check_listen(options: DaemonOptions) -> None:
    """Not whether the port is free: the daemon that is to be reloaded has it."""
    if options.listen != "off":
        host, _ = split_address(options.listen)
        try:
            family, kind, _, _, address = socket.getaddrinfo(host, 0, type=socket.SOCK_STREAM)[0]
            with socket.socket(family, kind) as trial:
                trial.bind(address)
        except (OSError, UnicodeError):
            raise InputError(f"{host} is not an address of this machine") from None


def daemon_obstacles(options: DaemonOptions) -> Iterator[str]:
    """What would keep the daemon from starting."""
    checks = {
        "token_file": read_token,
        "notify": notice_services,
        "state": _check_state,
        "cluster": _check_cluster,
        "listen": _check_listen,
    }
    for key, check in checks.items():
        try:
            check(options)
        except InputError as error:
            yield f"{key}: {error}"
