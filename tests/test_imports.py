"""What importing the packages costs and changes. Each test needs an interpreter of its own."""

import ast
import re
import subprocess
import sys
import tomllib

from support.pages import ROOT, text_of

import ocp

OURS = ("ocp", "ga", "comparisons")


def run(code):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_every_public_name_loads():
    assert [getattr(ocp, name).__name__ for name in ocp.__all__] == ocp.__all__


def test_every_module_that_is_imported_is_a_dependency():
    declared = tomllib.loads(text_of("pyproject.toml"))["project"]["dependencies"]
    imported = set()
    for path in (path for package in OURS for path in (ROOT / package).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
                imported |= {name.split(".")[0] for name in names}
    outside = imported - sys.stdlib_module_names - set(OURS)
    assert outside == {re.split("[<>=]", line)[0] for line in declared}


def test_imports_are_lazy_and_change_no_global_state():
    run("""
import logging, random, sys
import ocp, comparisons
assert "numpy" not in sys.modules

import numpy as np

def state():
    root = logging.getLogger()
    return random.getstate(), np.random.get_state()[1].tolist(), np.geterr(), root.level, [
        *root.handlers
    ]

before = state()
from ocp import *
import ga, comparisons.gpm
assert "matplotlib" not in sys.modules

import matplotlib
settings = [*dict.items(matplotlib.rcParams)]
from comparisons import *
import ocp.results.figure
assert "matplotlib.pyplot" not in sys.modules
assert [*dict.items(matplotlib.rcParams)] == settings and state() == before
""")


def test_nothing_is_imported_while_the_clock_of_a_run_goes():
    run("""
import sys
import numpy as np, ocp
from comparisons.methods import solver_for
from ocp.running.run import Run

begin = Run.__post_init__
Run.__post_init__ = lambda run: loaded.append(set(sys.modules)) or begin(run)
problem = ocp.Problem(ocp.two_qubits(), np.eye(4) / 4, 4, ocp.J3(1.3))
for method in ("gpm2", "collocation", "shooting", "ga"):
    loaded = []
    solver_for(method)(problem, callback=lambda iterate, pulse: iterate.iteration > 1)
    assert set(sys.modules) == loaded[0], (method, set(sys.modules) - loaded[0])
""")
