"""Downloads go to a server on loopback, and nowhere else."""

import hashlib
import io
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import scipy.io

from torchkaufs import datasets

PIXELS = np.arange(12, dtype=np.uint8).reshape(4, 3)


@pytest.fixture
def server(tmp_path, monkeypatch):
    file = io.BytesIO()
    scipy.io.savemat(file, {"fea": PIXELS.T, "gnd": [[5], [5], [-1], [7]]})
    body, finished = file.getvalue(), threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            if server.fault == "silent":
                finished.wait(5)
                return
            self.send_response(404 if server.fault == "gone" else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"short": body[:50], "wrong": body[::-1]}.get(server.fault, body))

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.fault, server.body = 0, None, body
    url = f"http://127.0.0.1:{server.server_port}"
    entry = datasets._File("toy.mat", hashlib.sha256(body).hexdigest(), url)
    monkeypatch.setattr(datasets, "_FILES", {"Toy": entry})
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
    yield server
    finished.set()
    server.shutdown()
    server.server_close()


def test_it_downloads_once(server):
    for name in ("Toy", "toy"):
        X, y = datasets.load(name)
        assert (X.dtype, X.tolist(), y.tolist()) == (np.float64, PIXELS.tolist(), [1, 1, 0, 2])
    assert server.requests == 1


def test_a_folder_comes_first_and_is_checked(server, tmp_path):
    (tmp_path / "toy.mat").write_bytes(server.body)
    assert datasets.load("Toy", tmp_path)[0].shape == (4, 3)
    (tmp_path / "toy.mat").write_bytes(b"other")
    with pytest.raises(OSError, match="checksum"):
        datasets.load("Toy", tmp_path)
    with pytest.raises(FileNotFoundError, match="download=False"):
        datasets.load("Toy", download=False)
    with pytest.raises(ValueError, match="no data set 'x'"):
        datasets.load("x")
    assert server.requests == 0


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("wrong", "checksum"), ("short", "checksum"), ("gone", "404"), ("silent", "timed out")],
)
def test_a_failed_download_leaves_no_file(server, tmp_path, fault, cause):
    server.fault = fault
    with pytest.raises(OSError, match=cause):
        datasets.load("Toy", timeout=0.3 if fault == "silent" else 10)
    assert not list((tmp_path / "cache" / "torchkaufs").iterdir())
