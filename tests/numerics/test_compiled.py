"""The first run ever, in new processes, of a module with one small kernel."""

import os
import subprocess
import sys

import pytest

MODULE = """\
from ocp.numerics.compiled import kernel, load_kernels

@kernel("f8(f8)")
def twice(x):
    return 2 * x

load_kernels()
print(twice(21.0))
"""


@pytest.fixture
def launch(tmp_path):
    (site := tmp_path / "site").mkdir()
    (site / "tiny.py").write_text(MODULE)
    own = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    own |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "home"))

    def start():
        command, pipe = [sys.executable, site / "tiny.py"], subprocess.PIPE
        return subprocess.Popen(command, env=own, stdout=pipe, stderr=pipe, text=True)

    return start


def compiles(process):
    output, said = process.communicate()
    assert (process.returncode, output) == (0, "42.0\n"), said
    return "compiling" in said


def test_several_first_runs_leave_one_cache_which_heals(launch, tmp_path):
    assert sum(map(compiles, [launch() for _ in range(3)])) >= 1
    assert not compiles(launch())
    (index,) = tmp_path.glob("site/__pycache__/*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert [compiles(launch()), compiles(launch())] == [True, False]


@pytest.mark.skipif(os.name != "posix", reason="Windows finds the user's cache in its own way")
@pytest.mark.parametrize("has_home", [True, False])
def test_a_read_only_install(launch, tmp_path, has_home):
    # A file in the folder's place stops even a user whom permissions do not.
    (tmp_path / "site/__pycache__").touch()
    if not has_home:
        (tmp_path / "home").touch()
    assert [compiles(launch()), compiles(launch())] == [True, not has_home]
