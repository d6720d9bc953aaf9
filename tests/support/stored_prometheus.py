"""Real servers that are filled with given samples. Prometheus may be stopped and started again."""

import subprocess
import urllib.request

import yaml

from tests.support.programs import free_port, is_listening, need, wait_until


class StoredPrometheus:
    """`series` maps such as `temp{room="a"}` to its times and values."""

    def __init__(self, folder, series, *flags, config=None):
        self._folder, self._flags, self.port = folder, flags, free_port()
        self._program = need("prometheus", "prometheus")
        lines = [
            f"{name} {value} {time:.3f}\n"
            for name, (times, values) in series.items()
            for time, value in zip(times, values, strict=True)
        ]
        (folder / "samples").write_text("".join(lines) + "# EOF\n")
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config or {}))
        fill = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=500h"]
        command = [need("promtool", "prometheus"), *fill, folder / "samples", folder / "data"]
        subprocess.run(command, check=True, capture_output=True)

    def url(self, parameters=""):
        return f"prometheus://127.0.0.1:{self.port}?{parameters}".rstrip("?")

    def __enter__(self):
        log = self._folder / "log"
        command = [
            self._program,
            f"--config.file={self._folder / 'prometheus.yml'}",
            f"--storage.tsdb.path={self._folder / 'data'}",
            f"--web.listen-address=127.0.0.1:{self.port}",
            *self._flags,
        ]
        with log.open("w") as file:
            self._process = subprocess.Popen(command, stderr=file)
        wait_until(lambda: "ready to receive web requests" in log.read_text(), "Prometheus")
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()


class StoredVictoriaMetrics:
    """Takes `series` as `StoredPrometheus` does."""

    def __init__(self, folder, series):
        self._folder, self._series, self.port = folder, series, free_port()
        self._program = need("victoria-metrics", "victoria-metrics")

    url = StoredPrometheus.url
    __exit__ = StoredPrometheus.__exit__

    def __enter__(self):
        flags = [f"-storageDataPath={self._folder}", f"-httpListenAddr=127.0.0.1:{self.port}"]
        self._process = subprocess.Popen([self._program, *flags], stderr=subprocess.DEVNULL)
        lines = [
            f"{name} {value} {round(time * 1000)}\n"
            for name, (times, values) in self._series.items()
            for time, value in zip(times, values, strict=True)
        ]

        def is_stored():
            self._ask("/internal/force_flush")
            found = self._ask(
                "/api/v1/export/csv?format=__value__&end=4000000000&match[]={__name__!=''}"
            )
            return found.count(b"\n") == len(lines)

        try:
            wait_until(lambda: is_listening(self.port), "VictoriaMetrics")
            self._ask("/api/v1/import/prometheus", "".join(lines).encode())
            wait_until(is_stored, "the samples", 30)
        except BaseException:
            self.__exit__()
            raise
        return self

    def _ask(self, path, body=None):
        with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{path}", body, 60) as reply:
            return reply.read()
