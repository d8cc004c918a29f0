import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from sesync_py import datasets as catalogue

CONTENT = b"EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def mirror(tmp_path, monkeypatch):
    """A loopback server in place of the real host. It has "tiny" and lacks "lost"."""
    (tmp_path / "tiny.g2o").write_bytes(CONTENT)
    digest = hashlib.sha256(CONTENT).hexdigest()
    monkeypatch.setattr(catalogue, "DATASETS", [catalogue.Dataset(name, 2, 2, 1, digest) for name in ("tiny", "lost")])
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=tmp_path)) as server:
        monkeypatch.setattr(catalogue, "BASE_URL", f"http://127.0.0.1:{server.server_port}")
        thread = threading.Thread(target=server.serve_forever, args=(0.01,))
        thread.start()
        yield
        server.shutdown()
        thread.join()


def test_a_fetched_graph_is_listed_as_cached(sesync):
    path = sesync("datasets fetch tiny --cache here").out.strip()
    assert Path(path).read_bytes() == CONTENT
    assert [entry["path"] for entry in sesync("datasets --cache here --json").json["datasets"]] == [path, None]
    assert sesync("datasets --cache here").out.splitlines()[1].split() == ["tiny", "2", "2", "1", "yes"]


def test_options_may_stand_before_fetch(sesync):
    (entry,) = sesync("datasets --cache here --json fetch tiny").json["datasets"]
    assert entry == {"name": "tiny", "path": str(Path("here", "tiny.g2o"))}


def test_a_failed_download_says_what_to_fetch_and_where_to_put_it(sesync):
    message = sesync("datasets fetch --cache here").error
    assert f"{catalogue.BASE_URL}/lost.g2o" in message
    assert str(Path("here", "lost.g2o")) in message
    assert Path("here", "tiny.g2o").exists()


def test_names_are_checked_before_any_download(sesync):
    assert "no dataset 'tinny'" in sesync("datasets fetch tiny tinny --cache here").error
    assert not Path("here").exists()
