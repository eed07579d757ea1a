import pytest

from esbench.matrices.collection import download
from esbench.matrices.locations import Locations
from tests.mirror import Mirror


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setattr(download, "PAUSES", (0, 0, 0))
    with Mirror() as server:
        yield server


@pytest.fixture
def locations(mirror, tmp_path):
    return Locations(mirror.url, tmp_path / "cache")


@pytest.fixture(scope="session")
def saved(tmp_path_factory):
    """Write bytes or text to a file whose name tells nothing of its format."""
    path = tmp_path_factory.mktemp("saved") / "file"

    def save(content):
        path.unlink(missing_ok=True)  # some file systems flush a file that is written over
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
