"""One connection to a broker through aiomqtt, with errors that say whether a retry can help."""

import asyncio
import math
import secrets
import ssl
import struct
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import aiomqtt
import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from streamgc.errors import InputError
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.transports.address import Address
from streamgc_adapters.transports.mqtt_access import PASSWORD_VARIABLE, login, tls_context

KEEPALIVE_SECONDS = 20
ANSWER_SECONDS = 30.0
GOODBYE_SECONDS = 2.0

Listener = Callable[[paho.MQTTMessage], None]

_OLD_BROKER, _BAD_CLIENT_ID = 132, 133
_BAD_LOGIN = {134, 135, 138, 140}
_TAKEN_OVER = 142
_PUBACK = struct.Struct(">BBH")


class _HungUp(ConnectionError):
    """The broker would not talk, which is how some of them refuse MQTT 5."""


class Connection(aiomqtt.Client):
    """Overrides aiomqtt's callbacks for what it does not pass on.

    That is the DUP flag, whether the session was kept, and why a broker hung up. Messages go
    straight to `listener`: aiomqtt's own queue costs a task for each.

    Attributes:
        session_present: the broker had kept this client's session.
        refusal: why the broker refused the latest message, if it did.
        taken_over: the broker said that it hung up for another client with the same id.
        max_qos, max_packet, has_identifiers: what the broker said that it takes. The last is about
            subscription identifiers.
    """

    def __init__(self, address: Address, listener: Listener | None, **settings: Any) -> None:
        super().__init__(address.host, address.port, **settings)
        self._address, self.listener = address, listener
        self._heard = 0
        self._closed = False
        self._failure: OSError | None = None
        self.session_present = False
        self.refusal: str | None = None
        self.taken_over = False
        self.max_qos, self.max_packet, self.has_identifiers = 1, math.inf, False
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        self._client.on_log = self._note_failure

    @property
    def lost(self) -> asyncio.Future[None]:
        """Done once the connection has ended."""
        return self._disconnected

    async def open(self) -> None:
        try:
            await self.__aenter__()
        except BaseException as error:
            self._release()
            if not isinstance(error, aiomqtt.MqttError):
                raise
            raise self._explained(error) from None
        self._client.on_log = None

    def read_arrived(self, seconds: float) -> bool:
        """Take waiting messages for up to `seconds`, and say whether that was all of them.

        aiomqtt takes one a turn of the loop.
        """
        deadline = time.monotonic() + seconds
        while True:
            before = self._heard
            self._client.loop_read()
            # Bytes that TLS has already decrypted would never wake the loop again.
            sock = self._client.socket()
            decrypted = isinstance(sock, ssl.SSLSocket) and sock.pending()
            if not decrypted and (self._heard == before or time.monotonic() > deadline):
                return self._heard == before

    def acknowledge(self, mids: list[int]) -> None:
        """Let the broker forget these QoS 1 messages. paho would make a write for each."""
        if mids and not self.lost.done():
            packets = b"".join(_PUBACK.pack(paho.PUBACK, 2, mid) for mid in mids)
            self._client._packet_queue(paho.PUBACK, packets, 0, 1)

    def unsubscribe_unanswered(self, filters: list[str]) -> None:
        self._client.unsubscribe(filters)

    def stop_listening(self) -> None:
        """Leave further messages unacknowledged, so that a kept session gets them again."""
        self.listener = None

    async def close(self) -> None:
        self.stop_listening()
        try:
            with suppress(aiomqtt.MqttError, OSError):
                async with asyncio.timeout(GOODBYE_SECONDS):
                    if not self.lost.done():
                        # The answer proves that the broker has read all that was sent before.
                        await self.unless_lost(self.unsubscribe("streamgc/goodbye"))
                        await self.__aexit__(None, None, None)
        finally:
            self._release()

    async def unless_lost(self, call: Any) -> Any:
        """Await one of aiomqtt's calls, which would wait out its time-out on a dead connection."""
        task = asyncio.ensure_future(call)
        try:
            await asyncio.wait([task, self.lost], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise ConnectionError("the connection to the broker was lost")
            return task.result()
        except aiomqtt.MqttError as error:
            raise ConnectionError(f"the broker did not answer: {error}") from None
        finally:
            task.cancel()

    def _release(self) -> None:
        """aiomqtt leaves the socket open when a connection fails or is cancelled."""
        self._closed = True
        self._client._sock_close()
        if self._misc_task is not None:
            self._misc_task.cancel()
        if self.lost.done() and not self.lost.cancelled():
            self.lost.exception()  # Or asyncio would log it as never retrieved.

    def _explained(self, error: aiomqtt.MqttError) -> Exception:
        broker = f"The broker at {self._address}"
        code = getattr(getattr(error, "rc", None), "value", None)
        if code in _BAD_LOGIN:
            user = self._client.username
            who = f"user '{user}': wrong password, or not authorised" if user else "a login"
            return InputError(
                f"{broker} {'refused' if user else 'needs'} {who}. Give --username, and the "
                f"password in ${PASSWORD_VARIABLE} or --password-file."
            )
        if code == _BAD_CLIENT_ID:
            return InputError(f"{broker} refused the client id. Give another --client-id.")
        failure = self._failure
        if isinstance(failure, ssl.SSLCertVerificationError):
            return InputError(
                f"{broker} has a certificate that cannot be trusted: {failure.verify_message}. "
                "Give its CA with --ca-file, and use the host name that the certificate is for."
            )
        if isinstance(failure, ssl.SSLError) and "_ALERT_" in str(failure):
            return InputError(
                f"{broker} refused the TLS connection ({failure.reason}). If it needs a client "
                "certificate, give one that it trusts with --cert-file and --key-file."
            )
        if code == _OLD_BROKER or (code is None and isinstance(error, aiomqtt.MqttCodeError)):
            return _HungUp("the broker hung up; check that the port suits mqtt:// or mqtts://")
        return ConnectionError(str(error))

    def _note_failure(self, *_: object) -> None:
        """paho swallows a failed read, but logs it while the exception is still in hand."""
        if isinstance(error := sys.exception(), ssl.SSLError):
            self._failure = error

    def _client_connect(self) -> None:
        try:
            super()._client_connect()
        except OSError as error:
            self._failure = error
            raise
        finally:
            if self._closed:  # Cancelled while this thread was connecting.
                self._client.on_socket_close = self._client.on_socket_unregister_write = None
                self._client._sock_close()

    def _on_socket_open(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        if not self._closed:
            super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:  # It may have closed since, and its number been used again.
                self._loop.add_writer(sock.fileno(), client.loop_write)

        if not self._closed:
            self._loop.call_soon_threadsafe(watch)

    def _on_connect(self, client: Any, userdata: Any, flags: Any, *rest: Any) -> None:
        self.session_present, limits = flags.session_present, rest[-1]
        self.max_qos = getattr(limits, "MaximumQoS", 1)
        self.max_packet = getattr(limits, "MaximumPacketSize", math.inf)
        self.has_identifiers = client.protocol == paho.MQTTv5 and bool(
            getattr(limits, "SubscriptionIdentifierAvailable", True)
        )
        super()._on_connect(client, userdata, flags, *rest)

    # aiomqtt would log an answer that nobody waits for as an error.
    def _on_subscribe(self, client: Any, userdata: Any, mid: int, *rest: Any) -> None:
        if mid in self._pending_subscribes:
            super()._on_subscribe(client, userdata, mid, *rest)

    def _on_unsubscribe(self, client: Any, userdata: Any, mid: int, *rest: Any) -> None:
        if mid in self._pending_unsubscribes:
            super()._on_unsubscribe(client, userdata, mid, *rest)

    def _on_disconnect(self, *details: Any) -> None:
        self.taken_over |= getattr(details[3], "value", None) == _TAKEN_OVER
        if self._connected.done():
            if not self._connected.cancelled():
                super()._on_disconnect(*details)
        else:
            self._connected.set_exception(aiomqtt.MqttCodeError(None))

    def _on_publish(self, client: Any, userdata: Any, mid: int, code: Any, *rest: Any) -> None:
        self.refusal = str(code) if code.is_failure else None
        super()._on_publish(client, userdata, mid, code, *rest)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        self._heard += 1
        if self.listener is not None:
            self.listener(message)


async def connect(
    address: Address,
    options: SourceOptions,
    identifier: str,
    *,
    session_seconds: int = 0,
    listener: Listener | None = None,
) -> Connection:
    """Connect by MQTT 5, or by 3.1.1 to a broker that does not know it.

    Args:
        session_seconds: how long the broker should keep messages after a disconnection.
    """
    username, password = login(address, options)
    common = {
        "identifier": identifier,
        "username": username,
        "password": password,
        "tls_context": tls_context(address, options),
        "keepalive": KEEPALIVE_SECONDS,
        "timeout": ANSWER_SECONDS,
    }
    properties = Properties(PacketTypes.CONNECT)
    properties.SessionExpiryInterval = session_seconds
    # Mosquitto otherwise sends 20 messages at a time, queues 1,000 and discards the rest.
    properties.ReceiveMaximum = 65535
    modern = {"properties": properties, "clean_start": not session_seconds}
    try:
        connection = Connection(
            address, listener, protocol=aiomqtt.ProtocolVersion.V5, **common, **modern
        )
        await connection.open()
    except _HungUp:
        # Sessions of 3.1.1 never expire, so only one that the user has named is kept.
        clean = not (session_seconds and options.client_id)
        connection = Connection(address, listener, clean_session=clean, **common)
        await connection.open()
    return connection


def random_id() -> str:
    return f"streamgc{secrets.token_hex(7)}"  # Every broker must take 23 letters and digits.
