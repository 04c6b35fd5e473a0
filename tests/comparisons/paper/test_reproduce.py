import csv
import json
import signal
from functools import partial
from pathlib import Path

import pytest
from support.figures import collisions

import ocp
from comparisons.paper import file_names, report, reproduce
from comparisons.paper.experiments import experiments
from comparisons.paper.figures import FIGURES

DOCS = Path(__file__).parents[3] / "docs" / "paper.md"


def with_callback(monkeypatch, callback):
    def changed():
        return {k: partial(solve, callback=callback) for k, solve in experiments().items()}

    monkeypatch.setattr(report, "experiments", changed)


def labels(lines):
    """The section, case, quantity and paper's number of each row of a Markdown table."""
    return [line.split(" | ")[:4] for line in lines if line.startswith("| 6.")]


def test_runs_that_are_cut_short_give_all_files_and_are_not_passed_off(
    monkeypatch, tmp_path, capsys
):
    with_callback(monkeypatch, lambda iterate, pulse: True)
    found = reproduce(tmp_path, progress=True)
    assert f"[{len(found.results)}/{len(found.results)}]" in capsys.readouterr().err
    for number in range(1, 6):
        assert (tmp_path / f"figure-{number}.png").read_bytes().startswith(b"\x89PNG")
    assert [collisions(draw(found.results)) for draw in FIGURES.values()] == [[]] * 5
    assert set(tmp_path.rglob("*.*")) == {tmp_path / name for name in file_names()}
    table = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8").splitlines()))
    rows = json.loads((tmp_path / "table.json").read_text())["rows"]
    assert [row["quantity"] for row in table] == [row["quantity"] for row in rows]
    assert len(rows) == len(found.findings) == len(str(found).splitlines()) - 1
    counts = [row for row in found.findings if row.quantity.startswith("iterations")]
    assert {(row.ours, row.verdict) for row in counts} == {("over 0", "differs")}
    assert "(collocation: limit)" in str(found)
    written = (tmp_path / "table.md").read_text("utf-8").replace("after 0", "after 500")
    assert labels(written.splitlines()) == labels(DOCS.read_text("utf-8").splitlines())


def test_the_folder_is_checked_before_anything_runs(monkeypatch, tmp_path):
    with_callback(monkeypatch, lambda iterate, pulse: pytest.fail("a solver ran"))
    (tmp_path / "figure-3.png").write_text("mine")
    with pytest.raises(FileExistsError):
        reproduce(tmp_path)
    with pytest.raises(OSError, match="cannot be written"):
        reproduce(tmp_path / "figure-3.png" / "inside")
    assert [path.name for path in tmp_path.iterdir()] == ["figure-3.png"]


def test_an_interrupt_keeps_the_results_so_far(monkeypatch, tmp_path):
    runs = []

    def interrupt(iterate, pulse):
        runs.extend([None] * (iterate.iteration == 0))
        return len(runs) == 1 or signal.raise_signal(signal.SIGINT)

    with_callback(monkeypatch, interrupt)
    with pytest.raises(KeyboardInterrupt):
        reproduce(tmp_path)
    saved = sorted(ocp.load_result(path).status for path in (tmp_path / "results").iterdir())
    assert len(saved) == 2 and "interrupted" in saved


@pytest.mark.slow
def test_the_verdicts_are_those_of_the_docs(tmp_path):
    found = reproduce(tmp_path)
    lines = [line for line in DOCS.read_text("utf-8").splitlines() if line.startswith("| 6.")]
    assert [row.verdict for row in found.findings] == [
        line.split("|")[-2].strip() for line in lines
    ]
