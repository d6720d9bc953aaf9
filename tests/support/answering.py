"""A followed file of the small plant, in which a fault can be made, and requests to its daemon."""

import json
import urllib.error
import urllib.request

from tests.support.plant import CHANNELS, csv_text, plant


class Feed:
    def __init__(self, folder):
        self.path, self.samples = folder / "lab.csv", 0
        self.path.write_text(",".join(CHANNELS) + "\n")

    def add(self, rows, *raised):
        """Returns the number of samples so far. The `raised` channels lie far above their usual."""
        values = plant(rows, seed=self.samples)
        values[:, [CHANNELS.index(name) for name in raised]] += 25
        with self.path.open("a") as file:
            file.write(csv_text(values, header=None))
        self.samples += rows
        return self.samples


def checked(daemon, samples):
    """Wait until so many have been checked for incidents."""
    daemon.wait_for("samples_total", samples)
    daemon.wait_for("incident_backlog", 0)


def call(origin, method, route, body=None, **headers):
    """The status, and the answer: JSON if it went well."""
    data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    request = urllib.request.Request(f"{origin}api/{route}", data, headers, method=method)
    try:
        with urllib.request.urlopen(request, timeout=60) as reply:
            return reply.status, json.load(reply)
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.read().decode()
