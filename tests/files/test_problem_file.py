"""Whole files: their meaning, their encodings and the files that they name."""

import io
import unicodedata

import numpy as np
import pytest
from support.files import QUBIT, RICH, assert_same, qubit_data, refusal, written

import ocp
from ocp import limits
from ocp.files.problem_file import problem_from_data

pytestmark = pytest.mark.filterwarnings("error::ocp.errors.InputNotice")

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])
ONE, DOWN = np.eye(2), np.array([[0, 1], [0, 0]])


def load(folder, old="", new=""):
    assert old in QUBIT
    return ocp.load_problem(written(folder, QUBIT.replace(old, new, 1)))


def npy(array, **options):
    file = io.BytesIO()
    np.save(file, array, **options)
    return file.getvalue()


def test_the_fixture_of_format_1_means_what_it_says():
    problem = ocp.load_problem(RICH)
    system, (u, omega, n, bias) = problem.system, problem.system.controls
    drift = 0.25 * np.kron(ONE, Z) + 0.05 * np.kron(X, X)
    assert_same(system.hamiltonian, drift + 0.5 * np.kron(Z, ONE))
    jumps = [ocp.Jump(np.kron(DOWN, ONE), 0.04), ocp.Jump(np.kron(ONE, DOWN), 0.12)]
    assert_same(system.jumps, jumps)
    settings = {"guess": "0.5*sin(pi*t/T)", "max_slew": 4, "start": 0, "end": 0}
    field = np.kron(0.6 * X + 0.8 * Y, ONE)
    assert_same(u, ocp.Control("u", (-2, 2), hamiltonian=field, quadratic_cost=0.01, **settings))
    assert (omega.name, omega.bounds, omega.active) == ("Ω 2", (-1, "1 + 0.1*t"), (0, 0.5))
    assert_same(omega.guess, ocp.Pulse([0, 1, 4], {"Ω 2": [0.1, 0.3, 0]}))
    assert (n.guess.tolist(), n.step_cost, n.step_allowance) == ([0.5, 1, 0.5], 0.01, 0.5)
    assert (bias.fixed, bias.hamiltonian.diagonal().tolist()) == (0.1, [1, 0, 0, -1])
    assert_same(system.drives, [ocp.Drive("cos(2*t)", hamiltonian={"IX": 0.05})])
    assert (problem.name, problem.final_time, problem.grid) == ("Every key", (3, 4), ocp.Grid(8))
    costs = [
        ocp.Cost(ocp.Entropy(), target=0.9),
        ocp.Cost(ocp.Entropy(0), "integral", target="initial", weight=0.1),
        ocp.Cost(ocp.FreeEnergy({"ZI": 1}, 2), weight=0.01),
        ocp.Cost(ocp.Distance([1, 0], 1), power=2, weight=0.05),
        ocp.Cost(ocp.MutualInformation(), "max", ceiling="0.1 + 0.01*t"),
        ocp.Cost(ocp.Time(), weight=0.001),
    ]
    assert_same(problem.costs, costs)
    constraints = [
        ocp.Constraint(ocp.Purity(), "always", at_least=0.3),
        ocp.Constraint(ocp.Expectation({"IZ": 1}), at_least=0, at_most=0.9),
    ]
    assert_same(problem.constraints, constraints)
    nominal, detuned = problem.members
    assert_same(nominal, ocp.Member(name="nominal", weight=2))
    assert_same(detuned.system.hamiltonian, drift + 0.55 * np.kron(Z, ONE))
    assert_same(detuned.system.controls[0].hamiltonian, 0.9 * np.kron(X, ONE))
    assert_same(detuned.system.jumps, jumps)
    assert (detuned.system.drives, detuned.initial_state[0, 1]) == ((), 0.1j)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends_read_alike(tmp_path, encoding, end):
    content = ("# Größe – à 5 µs…\n" + QUBIT).replace("\n", end).encode(encoding)
    assert_same(ocp.load_problem(written(tmp_path, content, "other.toml")), load(tmp_path))


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("données", "cp1252"), ("Łódź", "cp1250"), ("Ѓрусть", "cp1251"), ("実験", "cp932")],
)
def test_paths_are_relative_to_the_file_in_any_code_page(tmp_path, monkeypatch, word, encoding):
    written(tmp_path, npy(Y), f"lab/{word} 1/h.npy")
    text = f"# {word}\n" + QUBIT.replace("{ Z = 0.5 }", f'{{ file = "{word} 1/h.npy" }}')
    written(tmp_path, text.encode(encoding), "lab/p.toml")
    monkeypatch.chdir(tmp_path)
    assert_same(ocp.load_problem("lab/p.toml").system.hamiltonian, Y)


def test_windows_and_mac_spellings_of_a_path(tmp_path):
    written(tmp_path, npy(Y), unicodedata.normalize("NFD", "é/h.npy"))
    assert_same(load(tmp_path, "{ Z = 0.5 }", r"{ file = 'é\h.npy' }").system.hamiltonian, Y)


def test_a_guessed_name_gets_a_notice_and_a_stray_byte_spoils_nothing(tmp_path):
    text = QUBIT.replace("controls.u", 'controls."µ"')
    for content in (text.encode("cp1252"), text.encode() + b"# \xe9\n"):
        with pytest.warns(ocp.InputNotice, match="Windows-1252"):
            assert ocp.load_problem(written(tmp_path, content)).system.controls[0].name == "µ"


@pytest.mark.parametrize(
    ("entry", "value"),
    [
        ("1i", 1j),
        ("1j", 1j),
        ("-i", -1j),
        ("0.5 − 0.2 I", 0.5 - 0.2j),
        ("(1e-3+2e+1j)", 0.001 + 20j),
        ("2*i", 2j),
        ("0.25", 0.25),
        ("1/sqrt(4)", 0.5),
        ("(2)", 2),
    ],
)
def test_entries(tmp_path, entry, value):
    assert load(tmp_path, "[[0, 1]", f'[[0, "{entry}"]').system.jumps[0].operator[0, 1] == value


@pytest.mark.parametrize(
    "content",
    [
        npy(np.array([[1, 2j], [0.5, 0]])),
        npy(np.asfortranarray(np.array([[1, 2j], [0.5, 0]], dtype=">c8"))),
        "1,2j\n0.5,0\n",
        "My operator\n1;0+2i\n0,5;0\n",
        " (1.0e+00+0.0e+00j)  (0.0e+00+2.0e+00j)\n (5.0e-01+-0.0e+00j)  (0.0e+00+0.0e+00j)\n",
        "1\t2i\r\n0.5\t0\r\n".encode("utf-16"),
    ],
    ids=range(6),
)
def test_operator_files(tmp_path, content):
    written(tmp_path, content, "L.dat")
    for form in ('{ file = "L.dat" }', '"L.dat"'):
        jump = load(tmp_path, "[[0, 1], [0, 0]]", form).system.jumps[0]
        assert jump.operator.tolist() == [[1, 2j], [0.5, 0]]


@pytest.mark.parametrize(
    "content", [npy([0, 1]), npy([[0], [1]]), npy(np.diag([0, 1])), "0 1", "0\n1j", "0,0\n0,1"]
)
def test_state_files(tmp_path, content):
    written(tmp_path, content, "s")
    state = load(tmp_path, "diagonal = [0.25, 0.75]", 'file = "s"').initial_state
    assert state.tolist() == [[0, 0], [0, 1]]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (npy(np.array([[{}, 1], [1, 0]]), allow_pickle=True), "never loaded"),
        (npy(X).replace(b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }"), "1 to 256 entries"),
        (npy(X)[:-3], "cut short"),
        (npy(X)[:30], "header"),
        (npy(np.zeros((2, 2, 2))), "axes"),
        (npy([[np.nan, 0], [0, 0]]), "finite"),
        (b"PK\x03\x04", "archive"),
        (b"\x80\x04\x95\0\0", "not text"),
        ("0 1\n1\n", "line 2, column 2"),
        ("0 x\n1 0\n", "line 1, column 2"),
        ("0\n1 0\n", "line 1, column 2"),
        ("#REF!,1\n1,0\n", "line 1, column 1"),
        ("0 1\n" * 300, "at most 256"),
    ],
    ids=range(13),
)
def test_bad_operator_files(tmp_path, content, words):
    written(tmp_path, content, "h.npy")
    ((key, message),) = refusal(load, tmp_path, "Z = 0.5", 'file = "h.npy"').mistakes
    assert key.startswith("system.hamiltonian")
    assert words in message


def guess_from(folder, content, form='"g.csv"'):
    written(folder, content, "g.csv")
    return load(folder, "bounds", f"guess = {form}\nbounds").system.controls[0].guess


@pytest.mark.parametrize(
    ("content", "form"),
    [
        ("t,n,u\n0,9,0.5\n2,9,1\n", '"g.csv"'),
        ("Title\nU;Time\n0,5;0\n\n1;2\n", '{ file = "g.csv" }'),
        ("t,amplitude\n0,0.5\n2,1\n", '"g.csv"'),
        ("0 0.5\n2 1\n", '"g.csv"'),
        ("t,u,v\n0,9,0.5\n2,9,1\n", '{ file = "g.csv", column = "v" }'),
    ],
)
def test_guesses_with_times(tmp_path, content, form):
    assert_same(guess_from(tmp_path, content, form), ocp.Pulse([0, 2], {"u": [0.5, 1]}))


@pytest.mark.parametrize("content", ["0.5\n1.5", "u\n0,5\n1,5", "Field\n0.5\n1.5", npy([0.5, 1.5])])
def test_guesses_as_samples(tmp_path, content):
    assert guess_from(tmp_path, content).tolist() == [0.5, 1.5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("0,5\n1,5\n", "one number or two"),
        ("t,a,b\n0,1,1\n2,1,1\n", "no column for the control 'u'"),
        ("nan\n1\n2\n", "line 1"),
        ("0.5x\n1\n2\n", "line 1"),
    ],
)
def test_bad_guess_files(tmp_path, content, words):
    ((key, message),) = refusal(guess_from, tmp_path, content).mistakes
    assert key == "controls.u.guess"
    assert message.startswith("g.csv: ")
    assert words in message


def test_a_rounded_ket_is_normalised_with_one_notice(tmp_path):
    with pytest.warns(ocp.InputNotice, match="normalised") as notices:
        problem = load(tmp_path, "diagonal = [0.25, 0.75]", "ket = [0.707, 0.707]")
    assert len(notices) == 1
    np.testing.assert_allclose(problem.initial_state, 0.5, atol=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"entropy"', "“entropy”", "straight quotes"),
        ('"entropy"', "entropy", "in quotes"),
        ("= 0.4", "= 2*t", "in quotes"),
        ("= 0.4", "= 0,4", "decimal point"),
        ("= 0.4", "= .4", "both sides"),
        ("= 0.4", "=\u00a00.4", "special space"),
        ("[-1, 1]", "[−1, 1]", "plain minus"),
        ("[[0, 1]", "[[0, 1j]", "complex number in quotes"),
        ("{ Z = 0.5 }", r'{ file = "C:\data\h.npy" }', "between folders"),
        ("{ Z = 0.5 }", "{\nZ = 0.5 }", "one line"),
        ("[problem]", "[system]", "given once"),
        ("= 0.4", "= " + "9" * 5000, "not valid TOML"),
        ("= 0.4", "= " + "[" * 5000, "nested"),
        ("= 0.4", "= " + "[" * 40 + "]" * 40, "nested"),
        ("target", "a." * 10**5 + "b", "nested"),
        ("= 0.4", "= [" + "0," * 2 * 10**6 + "]", "list entries"),
        (QUBIT, '{"format": 1}', "JSON"),
    ],
    ids=lambda value: repr(value[:16]),
)
def test_text_that_is_no_toml_gets_its_cause(tmp_path, old, new, words):
    ((key, message),) = refusal(load, tmp_path, old, new).mistakes
    assert key == str(tmp_path / "problem.toml")
    assert words in message


def test_files_that_cannot_be_read(tmp_path):
    assert "no such file" in str(refusal(ocp.load_problem, tmp_path / "none.toml"))
    assert "cannot be read" in str(refusal(ocp.load_problem, tmp_path))
    assert "path of a file" in str(refusal(ocp.load_problem, 3))
    cut = written(tmp_path, QUBIT.encode("utf-16")[:-1])
    assert "damaged" in str(refusal(ocp.load_problem, cut))
    with cut.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    assert "64 MiB" in str(refusal(ocp.load_problem, cut))


def test_data_without_a_folder_opens_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(written(tmp_path, npy(Y), "h.npy").parent)
    data = qubit_data()
    data["system"]["hamiltonian"] = {"file": "h.npy"}
    assert "no folder" in str(refusal(problem_from_data, data))
    assert_same(problem_from_data(data, ".").system.hamiltonian, Y)
