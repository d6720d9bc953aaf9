"""A real Mosquitto on a free loopback port."""

import getpass
import shutil
import ssl
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import paho.mqtt.client as paho
import trustme

from tests.support.programs import free_port, is_listening, need, wait_until


class Broker:
    """Use as `with Broker() as broker`. `stop` and `start` restart it on the same port.

    Args:
        passwords: {user: password}; anonymous clients are then refused.
        tls: serve TLS under a private CA, whose certificate is `ca_file`.
        client_certificates: also demand the certificate in `cert_file` and `key_file`.
        persistence: keep sessions and their queues over a restart.
        queue: messages queued for a client. None is Mosquitto's 1,000, past which it drops them.
        settings: further lines of its config.
    """

    def __init__(
        self,
        *,
        passwords=None,
        tls=False,
        client_certificates=False,
        persistence=False,
        queue=1_000_000,
        settings=(),
    ):
        self._queue, self._more = queue, settings
        self._program = need("mosquitto", "mosquitto")
        self.passwords = passwords or {}
        self.tls = tls or client_certificates
        self._client_certificates = client_certificates
        self._persistence = persistence
        self._process = None

    def __enter__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="mosquitto-"))
        self.ca_file, self.cert_file, self.key_file, self._log = (
            self.folder / name for name in ["ca.pem", "client.pem", "client.key", "log"]
        )
        self.port = free_port()
        try:
            (self.folder / "mosquitto.conf").write_text("\n".join(self._settings()) + "\n")
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def _settings(self):
        # Started by root, Mosquitto would become a user who cannot read the folder.
        yield f"user {getpass.getuser()}"
        yield f"listener {self.port} 127.0.0.1"
        yield "set_tcp_nodelay true"
        yield from self._more
        if self._queue:
            yield f"max_queued_messages {self._queue}"
        yield from (f"log_type {kind}" for kind in ["error", "warning", "notice", "subscribe"])
        yield f"allow_anonymous {'false' if self.passwords else 'true'}"
        if self.passwords:
            file = self.folder / "passwords"
            file.touch(0o600)
            for user, password in self.passwords.items():
                tool = need("mosquitto_passwd", "mosquitto")
                subprocess.run([tool, "-b", file, user, password], check=True)
            yield f"password_file {file}"
        if self._persistence:
            yield "persistence true"
            yield f"persistence_location {self.folder}/"
        if self.tls:
            authority = trustme.CA()
            authority.cert_pem.write_to_path(self.ca_file)
            server = authority.issue_cert("127.0.0.1", "localhost")
            server.cert_chain_pems[0].write_to_path(self.folder / "server.pem")
            server.private_key_pem.write_to_path(self.folder / "server.key")
            client = authority.issue_cert("client.example")
            client.cert_chain_pems[0].write_to_path(self.cert_file)
            client.private_key_pem.write_to_path(self.key_file)
            yield f"cafile {self.ca_file}"
            yield f"certfile {self.folder}/server.pem"
            yield f"keyfile {self.folder}/server.key"
            yield f"require_certificate {'true' if self._client_certificates else 'false'}"

    def start(self):
        with self._log.open("w") as log:
            command = [self._program, "-c", self.folder / "mosquitto.conf"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(lambda: self._process.poll() is not None or is_listening(self.port), "Mosquitto")
        assert self._process.poll() is None, self._log.read_text()

    def stop(self, *, crash=False):
        """After a crash, it starts with the sessions that it saved when it last stopped."""
        if self._process is not None:
            self._process.kill() if crash else self._process.terminate()
            self._process.wait()
            self._process = None

    def url(self, topic):
        return f"{'mqtts' if self.tls else 'mqtt'}://127.0.0.1:{self.port}/{topic}"

    def wait_for_subscriber(self, topic):
        """Block until some client has subscribed to `topic` since the last start."""
        wait_until(lambda: f" {topic}\n" in self._log.read_text(), f"a subscriber to {topic}")

    def publish(self, topic, payloads, *, qos=1, retain=False):
        """Publish each payload (bytes or text) in order, and block until all have gone."""
        self.publish_each(((topic, payload) for payload in payloads), qos=qos, retain=retain)

    def publish_each(self, messages, *, qos=1, retain=False):
        """The same for (topic, payload) pairs."""
        with self._client() as client:
            for count, (topic, payload) in enumerate(messages, 1):
                sent = client.publish(topic, payload, qos, retain)
                # Packet numbers run out at 65,535.
                while count % 500 == 0 and not sent.is_published():
                    assert client.loop() == paho.MQTT_ERR_SUCCESS
            # The broker works in order, so its answer to this one vouches for all before it.
            answered = []
            client.on_unsubscribe = lambda *_: answered.append(True)
            client.unsubscribe("flush")
            while not answered:
                assert client.loop() == paho.MQTT_ERR_SUCCESS

    @contextmanager
    def _client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 0
        if self.passwords:
            client.username_pw_set(*next(iter(self.passwords.items())))
        if self.tls:
            context = ssl.create_default_context(cafile=self.ca_file)
            context.load_cert_chain(self.cert_file, self.key_file)
            client.tls_set_context(context)
        client.connect("127.0.0.1", self.port)
        try:
            while not client.is_connected():
                assert client.loop() == paho.MQTT_ERR_SUCCESS
            yield client
        finally:
            client.disconnect()
