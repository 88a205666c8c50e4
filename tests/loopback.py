"""A stand-in for the public host of the data."""

import functools
import http.server
import threading

import pytest

from river_tpmoe.datasets import download


class Handler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """Return a folder from which a loopback server answers every download, with none yet kept."""
    folder = tmp_path / "upstream"
    folder.mkdir()
    monkeypatch.setenv("RIVER_DATA", str(tmp_path / "river_data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(Handler, directory=folder)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(download, "HOST", f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.002]).start()
        yield folder
        server.shutdown()
