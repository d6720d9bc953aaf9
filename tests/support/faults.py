"""A numbered MQTT feed, a daemon that reads it, and the faults that can befall them."""

import contextlib
import fcntl
import json
import random
import signal
import subprocess
import threading
import time

import numpy as np

from tests.support.broker import Broker
from tests.support.commands import Daemon, strict_json
from tests.support.disk import filled, from_inside, small_disk
from tests.support.plant import messages, plant
from tests.support.programs import is_listening, wait_until

KINDS = ("sigkill", "sigterm", "sighup", "broker_restart", "broker_crash", "full_disk", "blocked")
ROUND = 3000
"""The plant has one upset in each stretch of this many samples, so that there are incidents."""
RESULTS = ("samples", "gaps", "decisions", "links", "same_sample", "incidents")


def numbered(start, count):
    """Messages `start` to `start + count - 1` of an endless feed."""
    rounds = range(start // ROUND, (start + count) // ROUND + 1)
    values = np.concatenate([plant(ROUND, seed) for seed in rounds])
    values[np.arange(len(values)) % ROUND >= ROUND - 150, 1] += 8
    return messages(values[start % ROUND :][:count], counter=start)


def _lasting_port():
    """One that the kernel gives to no other socket while the daemon is down."""
    return next(port for port in random.sample(range(20_000, 32_000), 50) if not is_listening(port))


class Trial:
    """Use as `with Trial(...) as trial`, call faults by their names in `KINDS`, then `finish`.

    Args:
        counter: let the daemon read the feed's numbers. Only they can count what a broker loses.
    """

    def __init__(self, folder, seed, *, counter):
        self._folder, self._counter, self._chance = folder, counter, random.Random(seed)
        self._config, self._events = folder / "daemon.toml", folder / "events.jsonl"
        self._broker_busy, self._reading = threading.Lock(), threading.Event()
        self._fed = threading.Event()
        self._feeder = threading.Thread(target=self._feed)
        self._seed, self._queue, self._port = seed, 65_536, _lasting_port()
        self.sent = 0

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self._disk = stack.enter_context(small_disk("8m"))
            self._through, self._state = from_inside(self._disk)
            self.broker = stack.enter_context(Broker(persistence=True))
            self._configure()
            self._start()
            stack.callback(lambda: self._end(signal.SIGKILL))
            self.daemon.wait_for("source_up", 1)
            self.send(100)
            self.daemon.wait_for("samples_total", 100)
            stack.callback(self._stop_feeding)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def _configure(self, extra=""):
        numbers = 'counter = "n"' if self._counter else 'exclude = "n"'
        # Reloads go back and forth between frequent checkpoints and the default.
        often = "checkpoint_every = 0.5" if (self._seed + self._queue // 2) % 2 else ""
        text = f"""
            source = "{self.broker.url("plant/#")}"
            client_id = "trial"
            state = "{self._state}/state"
            events = "{self._events}"
            {often}
            queue = {self._queue}
            order = 2
            step = 100
            {numbers}
            {extra}
        """
        self._config.with_suffix(".new").write_text(text)
        self._config.with_suffix(".new").replace(self._config)

    def _start(self):
        arguments = ["--config", self._config]
        self.daemon = Daemon(
            self._folder, *arguments, port=self._port, stdout=subprocess.PIPE, through=self._through
        )
        output = self.daemon.process.stdout
        fcntl.fcntl(output, fcntl.F_SETPIPE_SZ, 4096)

        def read():
            while self._reading.wait() and output.read1():
                pass

        self._reading.set()
        self._reader = threading.Thread(target=read)
        self._reader.start()

    def _end(self, how):
        self.daemon.process.send_signal(how)
        status = self.daemon.process.wait(60)
        self._reading.set()
        self._reader.join()
        self.daemon.process.stdout.close()
        assert status == (0 if how == signal.SIGTERM else -how), self.daemon.log
        assert "Traceback" not in self.daemon.log, self.daemon.log

    def send(self, count):
        with self._broker_busy:
            self.broker.publish("plant/rig", numbered(self.sent, count))
            self.sent += count

    def _feed(self):
        while not self._fed.wait(0.1):
            self.send(25)

    def _stop_feeding(self):
        self._fed.set()
        if self._feeder.is_alive():
            self._feeder.join()

    def befall(self, kind):
        if not self._feeder.is_alive():
            self._feeder.start()
        getattr(self, f"_{kind}")()

    def _linger(self):
        time.sleep(self._chance.uniform(0, 0.6))

    def _await_reading(self):
        self.daemon.wait_for("source_up", 1)

    def _sigkill(self):
        """While it starts, recovers its journal, or is in the middle of a burst."""
        moment = self._chance.choices(["starting", "recovering", "running"], [1, 3, 6])[0]
        if moment != "starting":
            self._await_reading()
        if moment == "running":
            before = self._samples()
            self.daemon.wait_for("samples_total", lambda samples: samples > before)
        self._linger()
        self.send(self._chance.randint(1, 600))
        self._end(signal.SIGKILL)
        self._start()

    def _samples(self):
        return self.daemon.metric("samples_total") or 0

    def _sigterm(self):
        self._await_reading()
        self._linger()
        self._end(signal.SIGTERM)
        self._start()

    def _sighup(self):
        """With a config that restarts the stream, and then with one that is refused."""
        self._await_reading()
        for extra, answer in [("", "Reloaded the config"), ("window = 8", "not reloaded")]:
            self._queue += 1
            self._configure(extra)
            self._reload(answer)
        self._configure()

    def _reload(self, answer):
        before = self.daemon.log.count(answer)
        self.daemon.process.send_signal(signal.SIGHUP)
        wait_until(lambda: self.daemon.log.count(answer) > before, answer)

    def _broker_restart(self, *, crash=False):
        self._linger()
        with self._broker_busy:
            self.broker.stop(crash=crash)
            self.broker.start()

    def _broker_crash(self):
        """It goes back to the session that it saved when it was last stopped."""
        self._broker_restart(crash=True)

    def _full_disk(self):
        """It ends with the disk freed, or with a kill while the disk is full."""
        self._await_reading()
        with filled(self._disk):
            before = self.daemon.metric("write_errors_total") or 0
            self.daemon.wait_for("write_errors_total", lambda errors: errors > before)
            self._linger()
            if killed := self._chance.random() < 0.5:
                self._end(signal.SIGKILL)
        if killed:
            self._start()

    def _blocked(self):
        """Nobody reads the output. It ends with a reader, or with SIGTERM."""
        self._await_reading()
        self._reading.clear()
        before = self._samples()
        self.send(1500)
        self.daemon.wait_for("samples_total", lambda samples: samples >= before + 1500)
        if self._chance.random() < 0.5:
            self._end(signal.SIGTERM)
            self._start()
        self._reading.set()

    def _accounted(self):
        total = self.daemon.metrics()
        repeats = total("dropped_samples_total", reason="duplicate") or 0
        return (total("samples_total") or 0) + (total("dropped_samples_total") or 0) - repeats

    def finish(self, upto=0):
        """Every event, after the feed has been handled to its end, or to `upto` if that is more."""
        self._stop_feeding()
        self._await_reading()
        self.send(max(100, upto - self.sent))  # A loss shows only when something follows it.
        with contextlib.suppress(TimeoutError):
            wait_until(lambda: self._accounted() >= self.sent, "the last sample", timeout=600)
        self.daemon.wait_until_idle()  # After SIGTERM it would leave the rest for its next start.
        self._end(signal.SIGTERM)
        self._end = lambda _how: None
        return strict_json(self._events.read_text())


def unaccounted(summary, sent):
    """Samples neither processed nor counted. It is negative if some were twice."""
    dropped = summary["dropped_samples"]
    return sent - summary["samples"] - sum(dropped.values()) + dropped.get("duplicate", 0)


def results(events):
    """What a run found. Events since a checkpoint come again after a kill, so each counts once."""
    news = {json.dumps(e) for e in events if e["type"] in {"decision", "link", "incident"}}
    return {key: events[-1].get(key) for key in RESULTS} | {"events": news}
