"""Servers on loopback: nginx, moto for S3, and a proxy before either that counts, delays and fails."""

import http.client
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

HOST = "127.0.0.1"
START_SECONDS = 120
STALL_SECONDS = 30
CHUNK = 1 << 20

NGINX = """
daemon off; master_process off; pid {home}/pid; error_log {home}/log;
events {{}}
http {{
    access_log off; sendfile on;
    client_body_temp_path {home}; proxy_temp_path {home}; fastcgi_temp_path {home};
    uwsgi_temp_path {home}; scgi_temp_path {home};
    server {{
        listen {host}:{port} {tls}; root {root};
        location /whole/ {{ alias {root}/; max_ranges 0; }}
    }}
}}
"""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])


@contextmanager
def running(command: list[str], port: int) -> Iterator[int]:
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        deadline = time.monotonic() + START_SECONDS
        while True:
            with socket.socket() as probe:
                if probe.connect_ex((HOST, port)) == 0:
                    break
            if server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start")
            time.sleep(0.05)
        yield port
    finally:
        server.kill()
        server.wait()


@contextmanager
def nginx(root: Path, pem: Path | None = None) -> Iterator[int]:
    """Serves `root`, and below /whole/ the same without ranges. With a key and certificate, over TLS."""
    port = free_port()
    tls = f"ssl; ssl_certificate {pem}; ssl_certificate_key {pem}" if pem else ""
    with tempfile.TemporaryDirectory() as home:
        config = Path(home, "nginx.conf")
        config.write_text(NGINX.format(home=home, host=HOST, port=port, root=root, tls=tls))
        program = shutil.which("nginx", path=os.defpath + ":/usr/sbin") or "nginx"
        with running([program, "-e", f"{home}/log", "-c", str(config)], port):
            yield port


@contextmanager
def moto() -> Iterator[int]:
    port = free_port()
    with running([sys.executable, "-m", "moto.server", "-H", HOST, "-p", str(port)], port):
        yield port


@dataclass
class Request:
    method: str
    path: str
    headers: dict[str, str]
    status: int = 0
    sent: int = 0


# What a rule may return in place of None: a status to answer with, or one of these.
DROP = "close the connection at once"
STALL = "never answer"
CUT = "send half of the body"
LOSE = "pass it on, and lose the answer"

Rule = Callable[[Request], int | str | None]


@dataclass
class Proxy:
    port: int = 0
    delay: float = 0
    rule: Rule = lambda _: None
    requests: list[Request] = field(default_factory=list)

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"


def handler_for(state: Proxy, upstream: int, stopped: threading.Event) -> type[BaseHTTPRequestHandler]:
    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        disable_nagle_algorithm = True

        def serve(self) -> None:
            request = Request(self.command, self.path, {k.lower(): v for k, v in self.headers.items()})
            state.requests.append(request)
            body = self.rfile.read(int(request.headers.get("content-length", 0)))
            time.sleep(state.delay)

            fault = state.rule(request)
            if fault == STALL:
                stopped.wait(STALL_SECONDS)
            if fault in (STALL, DROP):
                self.close_connection = True
            elif isinstance(fault, int):
                self.refuse(request, fault)
            else:
                self.pass_on(request, body, fault)

        def refuse(self, request: Request, status: int) -> None:
            """Quotes the whole request, as S3 does when it dislikes a signature."""
            body = f"<Error><Code>Refused</Code>{request}</Error>".encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            if request.method != "HEAD":
                self.wfile.write(body)

        def pass_on(self, request: Request, body: bytes, fault: str | None) -> None:
            connection = http.client.HTTPConnection(HOST, upstream)
            connection.request(request.method, request.path, body or None, request.headers)
            response = connection.getresponse()
            request.status = response.status
            self.close_connection = fault is not None
            if fault != LOSE:
                self.send_response_only(response.status)
                for name, value in response.getheaders():
                    if name.lower() != "connection":
                        self.send_header(name, value)
                self.end_headers()

                left = (response.length or 0) // (2 if fault == CUT else 1)
                while left and (chunk := response.read(min(left, CHUNK))):
                    request.sent += len(chunk)
                    self.wfile.write(chunk)
                    left -= len(chunk)
            connection.close()

        do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve

        def log_message(self, format: str, *args: object) -> None:
            pass

    return Handler


class QuietServer(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError):
            super().handle_error(request, client_address)


@contextmanager
def proxy(upstream: int) -> Iterator[Proxy]:
    state = Proxy()
    stopped = threading.Event()
    with QuietServer((HOST, 0), handler_for(state, upstream, stopped)) as server:
        state.port = server.server_address[1]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield state
        finally:
            stopped.set()
            server.shutdown()
