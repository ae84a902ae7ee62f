"""A loopback server that takes what Apprise sends to a json:// URL."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "s3cr3t-t0ken"


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.tries += 1
        if self.server.working:
            self.server.messages.append(body)
        self.send_response(200 if self.server.working else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


class Inbox(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.messages, self.tries, self.working = [], 0, True
        self.url = f"json://127.0.0.1:{self.server_address[1]}/{SECRET}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def lines(self):
        return [line for message in self.messages for line in message["message"].splitlines()]

    def has(self, words):
        return sum(words in line for line in self.lines)
