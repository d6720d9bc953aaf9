"""A broker's address; and its credentials and certificates, read anew for each connection."""

import os
import ssl
from urllib.parse import unquote

import aiomqtt

from streamgc.errors import InputError
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.transports.access import client_context, named_password
from streamgc_adapters.transports.address import Address, parse_address

USERNAME_VARIABLE = "STREAMGC_MQTT_USERNAME"
PASSWORD_VARIABLE = "STREAMGC_MQTT_PASSWORD"


class _TidySocket(ssl.SSLSocket):
    """paho leaves its socket open when the handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def login(address: Address, options: SourceOptions) -> tuple[str | None, str | None]:
    """The user and the password."""
    username = address.username or options.username or os.environ.get(USERNAME_VARIABLE) or None
    password = address.password or named_password(options)
    if password is not None and username is None:
        raise InputError(f"An MQTT password needs a user: give --username or ${USERNAME_VARIABLE}.")
    return username, password or os.environ.get(PASSWORD_VARIABLE)


def tls_context(address: Address, options: SourceOptions) -> ssl.SSLContext | None:
    if address.scheme != "mqtts":
        if options.ca_file or options.cert_file:
            raise InputError(
                f"Certificates are set, but mqtt://{address} has no TLS. Use mqtts://."
            )
        return None
    context = client_context(options)
    context.sslsocket_class = _TidySocket
    return context


def address_and_topic(url: str, kind: type[aiomqtt.Wildcard], rule: str) -> tuple[Address, str]:
    secure = url.lower().startswith("mqtts")
    address = parse_address(url, default_port=8883 if secure else 1883, path="TOPIC")
    topic = unquote(address.path)
    try:
        kind(topic)
    except ValueError:
        raise InputError(f"'{topic}' is not a valid topic: {rule}.") from None
    return address, topic


def check_access(address: Address, options: SourceOptions) -> None:
    login(address, options)
    tls_context(address, options)
