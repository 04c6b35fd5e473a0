import copy
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support.files import FIXTURES, QUBIT, RICH, assert_same, refusal, seeded, written

import ocp
from ocp.results import result_file
from ocp.results.record import STATUSES, Iterate, Start
from ocp.simulation.verify import Check

FORMAT_1 = FIXTURES / "result-format-1.json"
TEXT = FORMAT_1.read_text()
DATA = json.loads(TEXT)


@pytest.fixture(scope="module")
def result():
    return ocp.load_result(FORMAT_1)


def strict(path):
    return json.loads(path.read_bytes().decode("ascii"), parse_constant=pytest.fail)


def test_the_fixture_of_format_1_loads_and_is_still_true(result):
    assert (result.status, result.method, result.seed) == ("converged", "ipopt", 0)
    assert (len(result.starts), len(result.history)) == (2, result.iterations + 1)
    assert_same(result.problem, ocp.load_problem(RICH))
    truth = result.verify()
    assert truth.feasible
    assert truth.objective == pytest.approx(DATA["objective"], rel=1e-8)
    assert truth.members == pytest.approx(DATA["members"], rel=1e-8)


def test_the_file_begins_with_the_promised_keys(result, tmp_path):
    path = result.save(tmp_path / "r.json")
    data = strict(path)
    first = ["format", "status", "objective", "constraint_violation", "iterations", "seconds"]
    assert list(data)[:7] == [*first, "controls"]
    assert list(data["controls"]) == ["times", "interpolation", "values"]
    assert {key: data[key] for key in DATA} == DATA
    assert_same(ocp.load_result(path), result)
    with pytest.raises(FileExistsError):
        result.save(path)


def test_a_result_needs_neither_its_problems_files_nor_its_function(tmp_path):
    text = QUBIT.replace("Z = 0.5", 'file = "h.txt"').replace("bounds", 'guess = "g.csv"\nbounds')
    files = {"h.txt": "0.5 0\n0 -0.5", "g.csv": "t,u\n0,0.5\n2,0.25", "p.toml": text}
    paths = [written(tmp_path, content, name) for name, content in files.items()]
    problem = ocp.load_problem(paths[-1])
    own = ocp.Cost(ocp.Custom("coherence", lambda rho: abs(rho[0, 1]) ** 2), weight=-1)
    solved = ocp.solve(replace(problem, costs=[*problem.costs, own]))
    for path in paths:
        path.unlink()
    loaded = ocp.load_result(solved.save(tmp_path / "r.json"))
    assert_same(loaded.controls, solved.controls)
    assert_same(loaded.problem.system, problem.system)
    assert loaded.verify().objective == pytest.approx(solved.objective, rel=1e-12)


FIGURES = st.floats(allow_infinity=False)
COUNTS = st.integers(0, 2**70)


@seeded(30)
@given(
    changes=st.fixed_dictionaries(
        {
            "status": st.sampled_from(STATUSES),
            "message": st.text(),
            "objective": FIGURES,
            "seed": COUNTS,
            "terms": st.dictionaries(st.text(), FIGURES, max_size=2),
            "checks": st.tuples(st.builds(Check, st.text(), FIGURES, FIGURES)),
            "history": st.tuples(st.builds(Iterate, COUNTS, FIGURES, COUNTS, FIGURES, FIGURES)),
            "starts": st.tuples(st.builds(Start, COUNTS, st.just("failed"), FIGURES, FIGURES)),
        }
    ),
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=2),
)
def test_any_result_reads_back_exactly(result, tmp_path, changes, values):
    pulse = ocp.Pulse([0, 1 / 3, 4], dict.fromkeys(result.controls.values, values), "constant")
    changed = replace(result, controls=pulse, **changes)
    path = changed.save(tmp_path / "r.json", overwrite=True)
    assert strict(path)["message"] == changes["message"]
    assert_same(ocp.load_result(path), changed)


def test_what_json_cannot_hold_never_stops_a_save(result, tmp_path):
    settings = {"a": np.float32(0.5), "b": (np.int64(1), math.inf), 3: Path("x"), "d": ocp.Grid(2)}
    missed = (Check("c", math.inf, 1e-6),)
    odd = replace(result, objective=math.inf, checks=missed, settings=settings, seed=np.int64(3))
    path = odd.save(tmp_path / "r.json")
    loaded, grid = ocp.load_result(path), {"intervals": 2, "interpolation": "linear"}
    assert strict(path)["objective"] is None
    assert loaded.settings == {"a": 0.5, "b": [1, None], "3": "x", "d": grid}
    assert (math.isnan(loaded.objective), loaded.feasible, loaded.seed) == (True, False, 3)


def test_files_that_other_programs_saved_again(result, tmp_path):
    text = json.dumps(DATA | {"added_later": 1}, indent=1, ensure_ascii=False)
    for encoding in ("utf-8-sig", "utf-16"):
        assert_same(ocp.load_result(written(tmp_path, text.encode(encoding))), result)
    reordered = ocp.load_result(written(tmp_path, json.dumps(DATA, sort_keys=True)))
    assert reordered.verify().objective == pytest.approx(result.objective, rel=1e-8)


def edited(**changes):
    return json.dumps(DATA | changes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format": 2}', "newer than the format 1"),
        (edited(format="1"), "format: must be a whole number"),
        ("", "is empty"),
        (QUBIT, "JSON"),
        ("[1]", "not a result file"),
        ('{"rows": []}', "not a result file"),
        (b"\x80\x04\x95\0\0\0", "not text"),
        (TEXT + "\0" * 9, "damaged"),
        (TEXT + TEXT, "not valid JSON"),
        ("[" * 10**5, "nested"),
        (edited(objective=math.nan), "NaN"),
        ('{"format": 1, "format": 1}', "'format' twice"),
        ('{"format": 1}', "controls: is missing"),
        (edited(status="done"), "status: must be"),
        (edited(history=[{}]), "history[0].seconds: is missing"),
        (edited(members=[1.0] * 3), "members: must be"),
        (edited(controls=DATA["controls"] | {"values": {}}), "controls.values: must be for"),
        (edited(controls=DATA["controls"] | {"times": [0, 1]}), "controls.values.u: must be 2"),
        (edited(problem=DATA["problem"] | {"grid": {"intervals": 0}}), "problem.grid.intervals"),
        (TEXT.replace('"0.5*sin(pi*t/T)"', '"g.csv"'), "no folder to look for files"),
    ],
    ids=range(20),
)
def test_bad_files_are_named_with_their_cause(tmp_path, content, words):
    path = written(tmp_path, content, "r.json")
    message = str(refusal(ocp.load_result, path))
    assert message.startswith(f"{path}: ")
    assert words in message


def test_a_file_cut_anywhere_is_called_so(tmp_path):
    for length in range(1, len(TEXT) - 1, 97):
        assert "cut short" in str(refusal(ocp.load_result, written(tmp_path, TEXT[:length])))


@pytest.mark.parametrize("junk", [None, True, -1, "x", [[]], {"x": {}}])
def test_junk_under_any_key_gives_a_result_that_prints_or_an_input_error(tmp_path, junk):
    for key in DATA:
        try:
            assert "status" in repr(ocp.load_result(written(tmp_path, edited(**{key: junk}))))
        except ocp.InputError as error:
            assert key in str(error)


def test_an_older_format_is_migrated_step_by_step(monkeypatch):
    def step(word):
        return lambda data: copy.deepcopy(data) | {"method": data["method"] + word}

    monkeypatch.setattr(result_file, "FORMAT", 3)
    monkeypatch.setattr(result_file, "_MIGRATIONS", {1: step(" two"), 2: step(" three")})
    assert ocp.load_result(FORMAT_1).method == "ipopt two three"
