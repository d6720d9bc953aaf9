"""The `streamgc` command, run in this process or as a daemon of its own."""

import contextlib
import io
import json
import logging
import signal
import subprocess
import sys
import urllib.error
import urllib.request
from dataclasses import dataclass
from unittest import mock

import psutil
from prometheus_client.parser import text_string_to_metric_families

from streamgc.cli.main import main
from tests.support.programs import free_port, wait_until


def strict_json(text):
    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return [json.loads(line, parse_constant=refuse) for line in text.splitlines()]


def causal(summary):
    return {(d["source"], d["target"]) for d in summary["decisions"] if d["state"] == "causal"}


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def events(self):
        assert self.code == 0, self.err
        return strict_json(self.out)


def streamgc(*arguments):
    """Run a command in this process, which spares it the start-up."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    handlers, code = logging.root.handlers[:], 0
    with (
        mock.patch.object(sys, "argv", ["streamgc", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit_:
            code = exit_.code or 0
        finally:
            logging.root.handlers[:] = handlers
            logging.captureWarnings(False)
    return Result(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())


class Daemon:
    """`streamgc run ... --json` in a process of its own, with HTTP on a free port."""

    def __init__(
        self, folder, *arguments, command="run", port=None, stdout=None, as_json=True, through=()
    ):
        self.port = port or free_port()
        self._out, self._err = (folder / f"daemon-{self.port}.{end}" for end in ("out", "err"))
        listen = ["--json"] * as_json + ["--listen", f"127.0.0.1:{self.port}"]
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self.process = subprocess.Popen(
                [
                    *through,
                    sys.executable,
                    "-m",
                    "streamgc",
                    command,
                    *map(str, arguments),
                    *listen,
                ],
                stdout=stdout or out,
                stderr=err,
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def events(self):
        return strict_json(self._out.read_text().rpartition("\n")[0])

    def get(self, path):
        """The status and the body; (None, "") while nothing listens."""
        assert self.process.poll() is None, f"the daemon has exited:\n{self.log}"
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", timeout=60) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metrics(self):
        """One scrape, as a function that sums the series with a name and labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        series = [sample for family in families for sample in family.samples]

        def total(name, **labels):
            found = [s for s in series if s.name == f"streamgc_{name}"]
            values = [s.value for s in found if labels.items() <= s.labels.items()]
            return sum(values) if values else None

        return total

    def metric(self, name, **labels):
        return self.metrics()(name, **labels)

    def wait_for(self, name, value, **labels):
        """Wait until a metric equals `value`, or passes it if that is a function."""
        passes = value if callable(value) else lambda seen: seen == value

        def reached():
            seen = self.metric(name, **labels)
            return seen is not None and passes(seen)

        try:
            wait_until(reached, f"{name}{labels} to be {value}")
        except TimeoutError as error:
            raise TimeoutError(
                f"{error}; it is {self.metric(name, **labels)}\n{self.log}"
            ) from None

    def wait_until_idle(self):
        """Until the map and the windows, which run behind the samples, have caught up."""
        process, quiet = psutil.Process(self.process.pid), []

        def has_been_quiet():
            states = [psutil.Process(thread.id).status() for thread in process.threads()]
            quiet.append(psutil.STATUS_RUNNING not in states)
            return quiet[-3:] == [True] * 3

        wait_until(has_been_quiet, "the daemon to be idle", timeout=1200)

    def stop(self):
        """SIGTERM, which must end it cleanly. Returns its events."""
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log
        assert "Traceback" not in self.log, self.log
        return self.events
