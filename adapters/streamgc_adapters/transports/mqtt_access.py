"""The credentials and certificates for a broker. They are read anew for each connection."""

import os
import ssl

from streamgc.errors import InputError
from streamgc.ingest.options import SourceOptions
from streamgc_adapters.transports.address import Address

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
    password = address.password or _named_password(options)
    if password is not None and username is None:
        raise InputError(f"An MQTT password needs a user: give --username or ${USERNAME_VARIABLE}.")
    return username, password or os.environ.get(PASSWORD_VARIABLE)


def _named_password(options: SourceOptions) -> str | None:
    # Neither message repeats the option's value, in case someone gave the password itself.
    if options.password_file is not None:
        try:
            return options.password_file.read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8 text")
            raise InputError(f"Cannot read the file that --password-file names: {cause}.") from None
    if options.password_env is None:
        return None
    if options.password_env not in os.environ:
        raise InputError("The environment variable that --password-env names is not set.")
    return os.environ[options.password_env]


def tls_context(address: Address, options: SourceOptions) -> ssl.SSLContext | None:
    if address.scheme != "mqtts":
        if options.ca_file or options.cert_file:
            raise InputError(
                f"Certificates are set, but mqtt://{address} has no TLS. Use mqtts://."
            )
        return None
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
    except OSError as error:
        raise InputError(
            f"Cannot read --ca-file {options.ca_file} as a PEM certificate: {error.strerror}."
        ) from error
    context.sslsocket_class = _TidySocket
    # Python 3.13 would refuse the CAs that the usual recipes for Mosquitto make.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if options.cert_file is None:
        if options.key_file is not None:
            raise InputError("--key-file needs its certificate: give --cert-file too.")
        return context
    try:
        # The empty passphrase keeps OpenSSL from prompting for one.
        context.load_cert_chain(options.cert_file, options.key_file, password="")
    except OSError as error:
        raise InputError(
            f"Cannot use the client certificate {options.cert_file}: {error.strerror}. "
            "--cert-file and --key-file must be a matching PEM pair, with no passphrase."
        ) from error
    return context
