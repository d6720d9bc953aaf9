"""The daemon between a real Mosquitto and a real Prometheus."""

import subprocess

from tests.support.broker import Broker
from tests.support.commands import Daemon, causal, strict_json
from tests.support.plant import LINK, messages, plant
from tests.support.programs import need, wait_until
from tests.support.prometheus import Prometheus


def test_samples_from_a_broker_end_as_a_link_in_prometheus(tmp_path):
    sent = messages(plant(3000))
    with Broker() as broker, Daemon(tmp_path, broker.url("lab/#"), "--name", "lab") as daemon:
        daemon.wait_for("source_up", 1)
        broker.publish("lab/plant", [*sent[:1500], b'{"valve": 1.', *sent[1500:]])
        daemon.wait_for("samples_total", 3000)
        daemon.wait_for("link_significant", 1, source="valve", target="flow")
        total = daemon.metrics()
        assert (total("rejected_messages_total"), total("dropped_samples_total")) == (1, 0)

        promtool = need("promtool", "prometheus")
        text = daemon.get("/metrics")[1]
        subprocess.run([promtool, "check", "metrics"], input=text, text=True, check=True)
        with Prometheus(daemon.port) as prometheus:
            query = 'streamgc_decision{stream="lab"} == 1'
            found = wait_until(lambda: prometheus.query(query), "a scrape")
        assert [(row["metric"]["source"], row["metric"]["target"]) for row in found] == [LINK]
        assert causal(daemon.stop()[-1]) == {LINK}


def test_a_broker_that_is_away_or_restarts_loses_no_sample_uncounted(tmp_path):
    sent = messages(plant(3000), counter=0)
    options = ["--counter", "n", "--client-id", "test", "--method", "none"]
    with Broker(persistence=True) as broker:
        broker.stop()
        with Daemon(tmp_path, broker.url("lab"), *options) as daemon:
            wait_until(lambda: "will be retried" in daemon.log, "a failed attempt")
            daemon.wait_for("source_up", 0)
            broker.start()
            daemon.wait_for("source_up", 1)
            for start in (0, 1000):
                broker.publish("lab", sent[start : start + 1000])
                broker.stop()
                broker.start()
            broker.publish("lab", sent[2000:])
            daemon.wait_for("samples_total", 3000)
            summary = daemon.stop()[-1]
    assert summary["samples"] == 3000
    assert set(summary["dropped_samples"]) <= {"duplicate"}
    assert causal(summary) == {LINK}


def test_events_are_published_to_a_topic(tmp_path):
    with Broker() as broker:
        subscribe = [
            need("mosquitto_sub", "mosquitto-clients"),
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
        ]
        heard = tmp_path / "heard.jsonl"
        with (
            heard.open("w") as file,
            subprocess.Popen([*subscribe, "-t", "out", "-q", "1"], stdout=file) as listener,
        ):
            try:
                broker.wait_for_subscriber("out")
                options = ["--events", broker.url("out"), "--client-id", "test", "--method", "none"]
                with Daemon(tmp_path, broker.url("in"), *options) as daemon:
                    daemon.wait_for("source_up", 1)
                    broker.publish("in", messages(plant(500)))
                    daemon.wait_for("samples_total", 500)
                    printed = daemon.stop()
                wait_until(lambda: heard.read_text().count("\n") >= len(printed), "the events")
            finally:
                listener.kill()
    assert len(printed) >= 2
    assert strict_json(heard.read_text()) == printed
