"""A faulty network in front of the real service, and ways to see what was stored."""

import json
import threading
from contextlib import closing, suppress
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

MEAN = {"method": "mean", "sd": 1e9}  # It never stops.
PASS, DROP_REQUEST, DROP_REPLY = "pass", "drop request", "drop reply"


class Network(ThreadingHTTPServer):
    """`fault(method, body)` gives each request's fate: one of the three above, or a reply to make up."""

    def __init__(self, service_url):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.service_port = int(service_url.rpartition(":")[2])
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.posts = []
        self.mend()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def mend(self):
        self.fault = lambda method, body: PASS

    def cut(self):
        self.fault = lambda method, body: DROP_REQUEST

    def on_posts(self, fate):
        """`fate` may be a function of the request's body."""
        choose = fate if callable(fate) else lambda body: fate
        self.fault = lambda method, body: choose(body) if method == "POST" else PASS

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


class _Relay(BaseHTTPRequestHandler):
    def relay(self):
        size = int(self.headers.get("content-length", 0))
        body = self.rfile.read(size)
        fate = self.server.fault(self.command, body) if len(body) == size else DROP_REQUEST
        reply = self.forward(body) if fate in (PASS, DROP_REPLY) else fate
        if self.command == "POST":
            self.server.posts.append(body)
        if fate not in (DROP_REQUEST, DROP_REPLY):
            with suppress(ConnectionError):
                self.answer(*reply)

    do_GET = do_PUT = do_POST = relay

    def forward(self, body):
        headers = {name: value for name, value in self.headers.items() if name != "Host"}
        with closing(HTTPConnection("127.0.0.1", self.server.service_port)) as service:
            service.request(self.command, self.path, body or None, headers)
            reply = service.getresponse()
            return reply.status, reply.read()

    def answer(self, status, content, headers=()):
        self.send_response(status)
        for header in (("Content-Length", len(content)), *headers):
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


def problem(status, code):
    return status, json.dumps({"code": code, "message": f"Made up: {code}."}).encode()


def stored(server, name, field="value", **options):
    reply = server.http.get(f"/v1/experiments/{name}/observations?format=jsonl", **options)
    assert reply.status_code == 200, reply.text
    return [json.loads(line)[field] for line in reply.text.splitlines()]


def set_aside(spool):
    return [
        json.loads(line) for path in spool.glob("*/refused.jsonl") for line in path.read_text().splitlines()
    ]


def journals(spool):
    return sorted(spool.glob("*/*.spool"))


def record_values(recorder, values):
    for value in values:
        recorder.record(value=value)


def finished(rig):
    """The output and errors of a script that must end well."""
    output, errors = rig.communicate(timeout=120)
    assert rig.returncode == 0, errors
    return output, errors
