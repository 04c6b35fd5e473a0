"""Each page runs from top to bottom in an empty folder, as a reader would type it.

A `python` block is executed, a `toml` block is a whole problem, and in an `sh` block the lines
that begin with `entropy-ocp` must exit with 0. A `text` block is not run.
"""

import os
import subprocess
import sysconfig
from pathlib import Path

import pytest
from PIL import Image
from support.pages import PAGES, ROOT, blocks, links

import ocp


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    namespace = {"__name__": "__main__"}
    for language, line, code in blocks(page):
        assert language in ("python", "toml", "sh", "text", "bibtex"), f"{page}:{line}"
        if language == "python":
            # The padding makes a traceback show the page's own lines.
            exec(compile("\n" * (line - 1) + code, ROOT / page, "exec"), namespace)
        elif language == "toml":
            path = Path(f"line-{line}.toml")
            path.write_text(code, encoding="utf-8")
            ocp.load_problem(path)
        elif language == "sh":
            run_commands(code)
    if request.config.getoption("update_figures", False):
        update_figures(page)


def run_commands(code):
    for command in code.replace("\\\n", " ").splitlines():
        if command.startswith("entropy-ocp "):
            done = subprocess.run(command, shell=True, capture_output=True, text=True)
            assert done.returncode == 0, f"{command}\n{done.stdout}{done.stderr}"


def update_figures(page):
    for target, _ in links(page):
        if target.suffix == ".png" and Path(target.name).exists():
            target.parent.mkdir(exist_ok=True)
            # A palette makes a line drawing a third of the size.
            with Image.open(target.name) as drawn:
                drawn.convert("RGB").quantize(method=Image.Quantize.FASTOCTREE).save(target)
