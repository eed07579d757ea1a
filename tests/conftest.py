import compileall
import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from esbench.runtime import compiling, progress

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _no_network_and_no_home(tmp_path_factory):
    """Whatever a test forgets to set, it gets a closed loopback port and a scratch cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ESBENCH_MIRROR", "http://127.0.0.1:9")
        patch.setenv("ESBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
            patch.delenv(name)
        yield


@pytest.fixture(autouse=True, scope="session")
def _bytecode():
    """Under PYTHONDONTWRITEBYTECODE, every child process would compile the package again."""
    compileall.compile_dir(Path(__file__).parents[1] / "esbench", quiet=2)


@pytest.fixture(autouse=True)
def _no_watcher_left_behind():
    """A leftover watcher would receive the progress of later tests, and fail one of those."""
    before = progress._watcher
    yield
    assert progress._watcher is before


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real matrices: collection/, formats/ and reference.csv."""
    if not (folder := os.environ.get("ESBENCH_TEST_DATA")):
        pytest.skip("ESBENCH_TEST_DATA does not name the folder of real matrices")
    return Path(folder).resolve()


@pytest.fixture
def notices():
    """The lines that work in this process asks to keep in sight, but for that on compiling."""
    lines = []

    class Listener(progress.Watcher):
        def notice(self, text):
            if text != compiling.NOTICE:
                lines.append(text)

    with progress.watched_by(Listener()):
        yield lines


@pytest.fixture
def esbench(tmp_path):
    """Run the command as a user does, in `tmp_path`, and check its exit status."""

    def run(*arguments, status=0, env=None):
        done = subprocess.run(
            [sys.executable, "-m", "esbench", *map(str, arguments)],
            cwd=tmp_path,
            env={**os.environ, **(env or {})},
            capture_output=True,
            encoding="utf-8",
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stderr
        return done

    return run
