"""Running a command without the seconds that a new process spends on imports and kernels."""

from click.testing import CliRunner

from esbench.cli.main import esbench


def invoke(*arguments, status=0):
    """Like the `esbench` fixture, but in this process and its working folder."""
    done = CliRunner().invoke(esbench, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.stderr
    return done
