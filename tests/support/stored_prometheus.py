"""A real Prometheus that is filled with given samples, and may be stopped and started again."""

import subprocess

import yaml

from tests.support.programs import free_port, need, wait_until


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
