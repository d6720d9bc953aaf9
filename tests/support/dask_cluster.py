"""A real `dask scheduler` and `dask worker` processes on loopback."""

import os
import subprocess
import sys
from pathlib import Path

from tests.support.programs import free_port, is_listening, wait_until

DASK = Path(sys.executable).with_name("dask")


class Cluster:
    """Use as `with Cluster(folder, workers=2) as cluster`, in a loopback-only network."""

    def __init__(self, folder, workers=2):
        self._folder, self._first_workers = folder, workers
        self._port = free_port()
        self.address = f"tcp://127.0.0.1:{self._port}"
        self.workers = {}
        self.processes = []

    def __enter__(self):
        try:
            self._start("scheduler", "--port", self._port, "--no-dashboard")
            wait_until(lambda: is_listening(self._port), "the Dask scheduler")
            self.add_workers(self._first_workers)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()

    def add_workers(self, count, **environment):
        """Start workers, wait until they have joined, and return their addresses."""
        logs = {}
        for _ in range(count):
            port = free_port()
            address = f"tcp://127.0.0.1:{port}"
            options = ["--no-nanny", "--nthreads", 1, "--no-dashboard", "--worker-port", port]
            options += ["--local-directory", self._folder]
            logs[address] = self._start("worker", self.address, *options, **environment)
            self.workers[address] = self.processes[-1]
        wait_until(
            lambda: all("Registered to" in log.read_text() for log in logs.values()), "workers"
        )
        return list(logs)

    def kill(self, address):
        worker = self.workers.pop(address)
        worker.kill()
        worker.wait()

    def _start(self, *arguments, **environment):
        log = self._folder / f"dask-{len(self.processes)}.log"
        http = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        with log.open("w") as file:
            command = [DASK, *map(str, arguments), *http]
            self.processes.append(
                subprocess.Popen(command, stdout=file, stderr=file, env=os.environ | environment)
            )
        return log
