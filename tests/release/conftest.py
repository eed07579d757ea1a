from contextlib import chdir

import pytest
from click.testing import CliRunner

from esbench.cli.main import esbench as command


@pytest.fixture
def esbench(esbench, tmp_path):
    """Run the command in this process, as most take far less time than Python needs to start.

    Sweeps, exit statuses and the environment are tested with `own_process`, as users meet them.
    """

    def run(*arguments, own_process=False, **options):
        if own_process:
            return esbench(*arguments, **options)
        assert not options
        with chdir(tmp_path):
            done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return done

    return run
