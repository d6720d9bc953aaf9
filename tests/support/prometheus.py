"""A real Prometheus that scrapes one loopback port, with the project's own scrape config."""

import json
import subprocess
import tempfile
import urllib.parse
import urllib.request
from pathlib import Path

import yaml

from tests.support.programs import free_port, need, wait_until

CONFIGS = Path(__file__).parents[2] / "configs"


class Prometheus:
    def __init__(self, target_port):
        self._program, self._target_port = need("prometheus", "prometheus"), target_port
        self._port = free_port()

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        folder = Path(self._folder.name)
        config = yaml.safe_load((CONFIGS / "prometheus" / "prometheus.yml").read_text())
        config["rule_files"] = [str(CONFIGS / "prometheus" / name) for name in config["rule_files"]]
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["scrape_configs"][0]["static_configs"] = [
            {"targets": [f"127.0.0.1:{self._target_port}"]}
        ]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        command = [
            self._program,
            f"--config.file={folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{self._port}",
        ]
        self._process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()
        self._folder.cleanup()

    def query(self, promql, **options):
        return ask(self._port, promql, **options)


def ask(port, promql, **options):
    """The rows of an instant query, each with `metric` and `value`, once Prometheus is up."""
    query = urllib.parse.urlencode({"query": promql, **options})
    url = f"http://127.0.0.1:{port}/api/v1/query?{query}"

    def answer():
        try:
            with urllib.request.urlopen(url, timeout=60) as reply:
                return json.load(reply)
        except urllib.error.HTTPError as error:
            with error:
                assert error.code == 503, error.read()  # It is still starting.
        except OSError:
            pass
        return None

    return wait_until(answer, "Prometheus")["data"]["result"]
