"""Small web servers on loopback."""

import contextlib
import http.server
import threading

from tests.cluster import LOOPBACK


class Handler(http.server.BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # S3 clients wait to be told to continue.

    def answer(self, status, body=b"", headers=()):
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(body)

    def handle(self):
        with contextlib.suppress(ConnectionError):  # A client may have all that it wanted.
            super().handle()

    def log_message(self, *arguments):
        pass


@contextlib.contextmanager
def serving(respond):
    """The address of a server that passes each request's `Handler` to `respond`."""
    methods = {f"do_{name}": respond for name in ("HEAD", "GET", "PUT", "POST", "DELETE")}
    with http.server.ThreadingHTTPServer((LOOPBACK, 0), type("Own", (Handler,), methods)) as server:
        server.block_on_close = False  # Clients keep their connections.
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"{LOOPBACK}:{server.server_port}"
        finally:
            server.shutdown()
