"""A loopback listener for the notices that `json://` sends."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.support.programs import wait_until


class Listener(ThreadingHTTPServer):
    """Refuses the first `failures` requests, and answers none while `awake` is clear."""

    def __init__(self, failures=0):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.failures, self.notices, self.awake = failures, [], threading.Event()
        self.awake.set()
        self.url = f"json://user:s3cret@127.0.0.1:{self.server_port}/s3cret"

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.01]).start()
        return self

    def __exit__(self, *_):
        self.awake.set()
        self.shutdown()
        self.server_close()

    def titles(self, count):
        wait_until(lambda: len(self.notices) >= count, f"{count} notices")
        return [notice["title"] for notice in self.notices]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        notice, server = (
            json.loads(self.rfile.read(int(self.headers["Content-Length"]))),
            self.server,
        )
        server.awake.wait()
        server.failures -= 1
        if server.failures < 0:
            server.notices.append(notice)
        self.send_response(200 if server.failures < 0 else 500)
        self.end_headers()

    def log_message(self, *_):
        pass
