"""Servers on loopback: files over HTTP and FTP, PostgreSQL, and a proxy that makes S3 fail."""

import http.client
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from contextlib import closing, contextmanager, suppress
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
from pyftpdlib.authorizers import DummyAuthorizer
from pyftpdlib.handlers import FTPHandler
from pyftpdlib.ioloop import IOLoop
from pyftpdlib.servers import FTPServer

from tests.processes import eventually, free_port


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


class _Files(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def send_head(self):
        if self.server.status:
            return self.send_error(self.server.status)
        return super().send_head()

    def do_GET(self):
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        with suppress(ConnectionError):
            if not (wanted and self.server.ranges):
                return super().do_GET()
            content = Path(self.translate_path(self.path)).read_bytes()
            part = content[int(wanted[1]) : int(wanted[2]) + 1]
            self.send_response(206)
            self.send_header("Content-Length", str(len(part)))
            self.end_headers()
            self.wfile.write(part)


@contextmanager
def http_server(folder, ranges=True):
    """Setting its `status` makes that the answer to everything."""
    with serving(partial(_Files, directory=folder)) as server:
        server.ranges, server.status = ranges, None
        yield server


@contextmanager
def ftp_server(folder):
    authorizer, stop = DummyAuthorizer(), threading.Event()
    authorizer.add_anonymous(str(folder))
    handler = type("Handler", (FTPHandler,), {"authorizer": authorizer})
    server = FTPServer(("127.0.0.1", 0), handler, ioloop=IOLoop())

    def serve():
        while not stop.is_set():
            server.ioloop.loop(0.02, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve, daemon=True)).start()
    try:
        yield SimpleNamespace(url=f"ftp://127.0.0.1:{server.address[1]}")
    finally:
        stop.set()
        thread.join()


@contextmanager
def postgres_server():
    """The URL of a new server. Debian keeps its programs off the PATH."""
    debian = map(str, Path("/usr/lib/postgresql").glob("*/bin"))
    if not (initdb := shutil.which("initdb", path=os.pathsep.join([*debian, *os.get_exec_path()]))):
        pytest.skip("PostgreSQL is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    programs, port = Path(initdb).parent, str(free_port())
    with tempfile.TemporaryDirectory() as home:  # pytest's folders are closed to other users
        if user:
            shutil.chown(home, user)
        options = ["--no-sync", "--no-locale", "-E", "UTF8", "-A", "trust", "-U", "ann"]
        subprocess.run([initdb, *options, home], user=user, cwd=home, check=True)
        serve = [programs / "postgres", "-D", home, "-h", "127.0.0.1", "-p", port, "-k", "", "-F"]
        with subprocess.Popen(serve, user=user, cwd=home) as server:
            try:
                ready = [programs / "pg_isready", "-q", "-h", "127.0.0.1", "-p", port]
                eventually(lambda: server.poll() is not None or subprocess.call(ready) == 0)
                yield f"postgresql://ann@127.0.0.1:{port}/postgres"
            finally:
                server.send_signal(signal.SIGINT)


class _Proxy(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def log_message(self, *args):
        pass

    def _handle(self):
        proxy, url = self.server, urlsplit(self.path)
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = SimpleNamespace(
            method=self.command,
            key=unquote(url.path).lstrip("/").partition("/")[2],
            query={k: v[0] for k, v in parse_qs(url.query, keep_blank_values=True).items()},
            body=body,
            writes=self.command not in ("GET", "HEAD"),
        )
        headers = {name: value for name, value in self.headers.items() if name != "Expect"}
        send = partial(self._forward, request, self.path, headers)
        fault = proxy.fault(request)
        with suppress(ConnectionError):
            if fault in ("timeout", "late"):
                proxy.delayed += [send] * (fault == "late")
                self.close_connection = True
                self.rfile.read(1)  # until the client gives up
            elif fault == "lost":
                send()
                proxy.before_losing()
                self.close_connection = True
            elif fault == "403" and "delete" in request.query:
                keys = re.findall(r"<Key>.*?</Key>", body.decode())
                errors = "".join(f"<Error>{key}<Code>AccessDenied</Code></Error>" for key in keys)
                self._answer(200, {}, f"<DeleteResult>{errors}</DeleteResult>".encode())
            elif fault in ("403", "503"):
                code = {"403": "AccessDenied", "503": "ServiceUnavailable"}[fault]
                error = f"<Error><Code>{code}</Code><Message>{code}</Message></Error>"
                self._answer(int(fault), {}, error.encode())
            else:
                status, headers, content = send()
                if status == 404 and fault == "403 if absent":
                    status, content = 403, content.replace(b"NoSuchKey", b"AccessDenied")
                self._answer(status, headers, content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = _handle

    def _forward(self, request, path, headers):
        with closing(http.client.HTTPConnection(self.server.upstream)) as connection:
            connection.request(request.method, path, request.body, headers)
            response = connection.getresponse()
            content = response.read()
        if response.status < 300:
            self.server.on_success(request)
        return response.status, {name.title(): v for name, v in response.getheaders()}, content

    def _answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in ({"Content-Length": len(content)} | headers).items():
            if name not in ("Connection", "Transfer-Encoding"):
                self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)


@contextmanager
def s3_proxy(upstream):
    """Its `fault(request)` decides each request's fate, and None lets it through.

    "403" and "503" refuse it. "timeout" never answers. "late" does the same, but leaves in
    `delayed` a function that delivers it. "lost" delivers it and hangs up.
    """
    with serving(_Proxy) as proxy:
        proxy.upstream, proxy.delayed = urlsplit(upstream).netloc, []
        proxy.fault = proxy.on_success = lambda request: None
        proxy.before_losing = lambda: None
        yield proxy
