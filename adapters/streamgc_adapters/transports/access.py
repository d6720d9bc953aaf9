"""The password and the certificates for a server. They are read anew for each connection."""

import os
import ssl

from streamgc.errors import InputError
from streamgc.ingest.options import ServerOptions


def named_password(options: ServerOptions) -> str | None:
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


def client_context(options: ServerOptions) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=options.ca_file)
    except OSError as error:
        raise InputError(
            f"Cannot read --ca-file {options.ca_file} as a PEM certificate: {error.strerror}."
        ) from error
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
