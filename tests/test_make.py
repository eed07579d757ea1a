"""`make` on a system whose `python3` is too old."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")

# Runs `-c PROGRAM` as Python 3.9 would answer it, and nothing else.
OLD_PYTHON = f"""#!/bin/sh
exec {sys.executable} -c "import sys; sys.version_info = (3, 9, 18); $2"
"""
# This Python, but its environments get no pip, which takes seconds to install.
NEW_PYTHON = f"""#!/bin/sh
[ "$1 $2" = "-m venv" ] && set -- "$@" --without-pip
exec {sys.executable} "$@"
"""


@pytest.fixture
def new_python(tmp_path):
    (path := tmp_path / "new-python").write_text(NEW_PYTHON)
    path.chmod(0o755)
    return path


@pytest.fixture
def tools(tmp_path):
    """A PATH with Python 3.9 as `python3`, and an environment that was made with it."""
    for script in ("bin/python3", "venv/bin/python", "venv/bin/pip"):
        (path := tmp_path / script).parent.mkdir(exist_ok=True, parents=True)
        path.write_text(OLD_PYTHON)
        path.chmod(0o755)
    (tmp_path / "venv/pyvenv.cfg").touch()
    return tmp_path / "bin"


def test_make_says_that_python_is_too_old(tools):
    command = [shutil.which("make"), "demo", f"VENV={tools.parent / 'venv'}"]
    done = subprocess.run(command, cwd=ROOT, env={"PATH": str(tools)}, capture_output=True)
    assert done.returncode != 0
    assert b"needs Python 3.11 or later" in done.stderr
    assert b"make PYTHON=" in done.stderr


@pytest.mark.parametrize("is_named", [False, True])
def test_a_newer_python_replaces_the_old_environment(tools, new_python, is_named):
    given = new_python if is_named else ""
    if not is_named:
        (tools / "python3.12").symlink_to(new_python)
    venv = tools.parent / "venv"
    subprocess.run(
        [ROOT / "scripts/make_venv.sh", venv, given], env={"PATH": str(tools)}, check=True
    )
    found = subprocess.check_output([venv / "bin/python", "-c", "import sys; print(sys.version)"])
    assert found.decode().strip() == sys.version


def test_an_environment_is_kept_unless_another_python_is_named(tools, new_python):
    """Such as one so new that Numba could not be installed for it."""
    venv, script = tools.parent / "venv", ROOT / "scripts/make_venv.sh"
    (venv / "bin/python").write_text(OLD_PYTHON.replace("(3, 9, 18)", "(3, 99, 0)"))
    (kept := venv / "kept").touch()
    for given, status in [("", 0), (venv / "bin/python", 0), (tools / "python3", 1)]:
        assert subprocess.run([script, venv, given], capture_output=True).returncode == status
        assert kept.exists()
    subprocess.run([script, venv, new_python], check=True)
    assert not kept.exists()
