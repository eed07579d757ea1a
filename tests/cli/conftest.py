import pytest
from click.testing import CliRunner

from esbench.cli.main import esbench as group
from esbench.report import bundle


@pytest.fixture
def quickly(tmp_path, monkeypatch):
    """Like the `esbench` fixture, but in this process, and without drawing figures."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(bundle, "plates", lambda study: [])

    def run(*arguments, status=0):
        done = CliRunner().invoke(group, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.stderr
        return done

    return run
