import warnings

import numpy as np
import pytest
from hypothesis import example, given, strategies as st
from support.files import assert_same, refusal, seeded, written

import ocp
from ocp import limits

pytestmark = pytest.mark.filterwarnings("error::ocp.errors.InputNotice")

PULSE = ocp.Pulse([0, 0.5, 2], {"u": [1.5, -2, 0], "n": [0, 0.25, 1250.5]})
PLAIN = "t,u,n\n0,1.5,0\n0.5,-2,0.25\n2,0,1250.5\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


def problem_of(*names, **more):
    controls = [ocp.Control(name, (0, 1), hamiltonian={"X": 1}) for name in names]
    return ocp.Problem(ocp.System(controls=controls), [1, 0], 2, **more)


def load(folder, content, *names):
    return ocp.load_controls(written(folder, content, "c.csv"), problem_of(*names or "un"))


ALIKE = {
    "commas": PLAIN,
    "commas and spaces": PLAIN.replace(",", ", "),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "aligned": "  " + PLAIN.replace(",", "   ").replace("\n", "\n  "),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas in quotes": 't,u,n\n0,"1,5",0\n"0,5",-2,"0,25"\n2,0,"1250,5"\n',
    "both marks, each plain": GERMAN.replace("0,25", "0.25"),
    "thousands": GERMAN.replace("1250", "1.250"),
    "english thousands": PLAIN.replace("1250.5", '"1,250.5"'),
    "french thousands": GERMAN.replace("1250", "1\u202f250"),
    "title": "Pulse 3, at time t\n\n" + PLAIN,
    "title of numbers": "2024\nRun,3\nTime,12:30\n" + PLAIN,
    "title and semicolons": "Messung, Probe 2;;\n" + GERMAN,
    "excel's hint": "sep=;\n" + GERMAN,
    "empty rows": PLAIN.replace("\n", "\n\n,,\n"),
    "empty columns": "," + PLAIN.replace("\n", ",,\n,"),
    "order and case": "N,Time,U\n0,0,1.5\n0.25,0.5,-2\n1250.5,2,0\n",
    "savetxt": "# t u n\n" + PLAIN.split("\n", 1)[1],
    "comments": "# made today\n" + PLAIN.replace("\n2,", "\n# the end\n2,"),
    "pandas": ",t,u,n\n0,0,1.5,0\n1,0.5,-2,0.25\n2,2,0,1250.5\n",
    "spellings": "t,u,n\n0.,+1.5,0\n.5,−2,2.5E-01\n2,-0,1.2505D3",
    "joined": PLAIN.replace("\n2,", "\nt,u,n\n2,"),
    "mac": PLAIN.replace("\n", "\r"),
    "mark": PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "code page": ("Größe\n" + GERMAN).encode("cp1252"),
}


@pytest.mark.parametrize("content", ALIKE.values(), ids=ALIKE)
def test_reads_alike(tmp_path, content):
    assert_same(load(tmp_path, content), PULSE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (PLAIN.replace("t,u", "t (ns),u"), "no unit is converted"),
        (PLAIN.replace("t,u", "t,u [MHz]"), "no unit is converted"),
        (PLAIN.replace("n\n", "n\nns,MHz,1/s\n"), "no unit is converted"),
        (PLAIN.replace("t,", "Zeit,"), "'Zeit' was taken"),
        (PLAIN.replace("\n", ",note\n"), "left out"),
    ],
)
def test_what_is_passed_over_gets_a_notice(tmp_path, content, words):
    with pytest.warns(ocp.InputNotice, match=words):
        assert_same(load(tmp_path, content), PULSE)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no rows of numbers"),
        ("t,u,n\n", "no rows of numbers"),
        ("t,u,n\n0,1,2\n", "at least two times"),
        (PLAIN.replace("-2", "nan"), "line 3, column 'u': must be a finite number, but was 'nan'"),
        (PLAIN.replace("-2", "1e999"), "line 3, column 'u'"),
        (PLAIN.replace("-2", ""), "but was empty"),
        (PLAIN.replace("-2", "(2)"), "but was '(2)'"),
        (PLAIN.replace("-2", "2j"), "real numbers"),
        (PLAIN.replace("\n0.5", "\n#DIV/0!"), "line 3, column 't'"),
        (PLAIN + "total,1,1\n", "line 5, column 't'"),
        (PLAIN[:-8], "line 4, column 'n'"),
        (PLAIN.replace(".", ","), "Decimal commas need ;"),
        (PLAIN.replace("\n0.5", "\n3"), "line 4: the times must rise, but 2 follows 3"),
        (PLAIN.replace("\n0.5", "\n2"), "for steps use"),
        (PLAIN.replace("\n0,", "\n0.1,"), "line 2: the first time must be 0"),
        (PLAIN.replace(",n", ",nn"), "no column for the control 'n'; did you mean 'nn'?"),
        ("t,U,U,n\n0,1,2,3\n1,1,2,3\n", "could each be 'u'"),
        ("t,time,u,n\n0,0,2,3\n1,2,2,3\n", "could each be the time"),
        ("u,n\n0,1\n1,2\n", "must have a column t"),
        (PLAIN.split("\n", 1)[1], "needs a header"),
        (PLAIN.replace("1250.5", '"1,250"'), "line 4: '1,250' is ambiguous"),
        (GERMAN.replace("1250,5", "1.250"), "line 4: '1.250' is ambiguous"),
        (GERMAN.replace("1250,5", "1,250.5"), "the decimal mark is ambiguous"),
        ("t_start,t_end,u,n\n0,1,0,0\n1.5,2,0,0\n", "line 3: t_start must be 1,"),
        (b"PK\x03\x04\x14\0", "workbook"),
        ("t,u,n\n" + "0,1,2\n" * 2 * limits.SAMPLES, f"may have {limits.SAMPLES} rows"),
        ("0," * 10**6, "too long"),
    ],
    ids=lambda value: repr(value[-24:]),
)
def test_refusals_name_the_file_and_the_cause(tmp_path, content, words):
    message = str(refusal(load, tmp_path, content))
    assert words in message
    assert "c.csv" in message


def test_three_decimals_are_no_thousands(tmp_path):
    for content in ("t;u\n0;1,250\n2;3,500\n", "t,u\n0,1.250\n2,3.500\n"):
        assert load(tmp_path, content, "u").values["u"].tolist() == [1.25, 3.5]


def test_one_control_needs_no_header(tmp_path):
    assert_same(load(tmp_path, "0,5\n2,7\n", "u"), ocp.Pulse([0, 2], {"u": [5, 7]}))


def test_constant_pieces(tmp_path):
    pulse = ocp.Pulse([0, 1, 2], {"u": [3, 4]}, "constant")
    path = ocp.save_controls(pulse, tmp_path / "own.csv")
    assert path.read_text() == "t_start,t_end,u\n0.0,1.0,3.0\n1.0,2.0,4.0\n"
    with pytest.raises(FileExistsError):
        ocp.save_controls(pulse, path)
    with pytest.warns(ocp.InputNotice, match="constant"):
        assert_same(load(tmp_path, "t,u\n0,3\n1,4\n2,\n", "u"), pulse)
    stepwise = problem_of("u", grid=ocp.Grid(2, "constant"))
    with pytest.warns(ocp.InputNotice, match="read as linear"):
        ocp.load_controls(written(tmp_path, "t,u\n0,3\n2,4\n"), stepwise)


def test_a_name_in_another_code_page_finds_its_control(tmp_path):
    pulse = load(tmp_path, "t;Ω\n0;1\n2;3\n".encode("cp1253"), "Ω")
    assert pulse.values["Ω"].tolist() == [1, 3]


AWKWARD = [
    "t",
    "T",
    "time",
    "t_start",
    "t_end",
    "u",
    "U",
    "u (x)",
    "=u",
    "'u",
    "1",
    "0,5",
    "i",
    "#",
]
NAMES = st.sampled_from([*AWKWARD, "a;b", 'a "b"', "a b", "t;1", "$_", "Ω", "nan"]) | st.text(
    min_size=1, max_size=5
).filter(lambda name: name.isprintable() and name == name.strip())
FLOATS = st.floats(allow_nan=False, allow_infinity=False) | st.sampled_from([1.125, 100.0, 0.5])


@st.composite
def pulses(draw):
    ends = draw(st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=4, unique=True))
    linear = draw(st.booleans())
    column = st.lists(FLOATS, min_size=len(ends) + linear, max_size=len(ends) + linear)
    values = draw(st.dictionaries(NAMES, column, min_size=1, max_size=4))
    return ocp.Pulse([0, *sorted(ends)], values, "linear" if linear else "constant")


@seeded(300)
@given(pulses())
@example(ocp.Pulse([0, 1], {str(i): [i] for i in range(9)}, "constant"))
def test_our_own_file_reads_back_exactly(tmp_path, pulse):
    path = ocp.save_controls(pulse, tmp_path / "c.csv", overwrite=True)
    assert_same(ocp.load_controls(path), pulse)
    assert_same(ocp.load_controls(path, problem_of(*pulse.values)), pulse)


@seeded(150)
@given(
    values=st.lists(st.floats(-1e4, 1e4), min_size=2, max_size=5),
    form=st.sampled_from(["{!r}", "{:.0f}", "{:.3f}", "{:.6E}", "{:g}"]),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
    title=st.sampled_from(["", "A pulse, take 2\n", "\n\n"]),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
)
def test_any_dialect_gives_the_numbers_typed(tmp_path, values, form, marks, title, end, encoding):
    cells = [form.format(value) for value in values]
    rows = [f"{c}{marks[0]}{i / 2}".replace(".", marks[1]) for i, c in enumerate(cells)]
    text = title + end.join([f"U{marks[0]}t", *rows])
    expected = ocp.Pulse(np.arange(len(cells)) / 2, {"u": list(map(float, cells))})
    assert_same(load(tmp_path, text.encode(encoding), "u"), expected)


@seeded(400)
@given(st.binary(max_size=30) | st.lists(st.sampled_from([*'01,,;. \t\n\n"#-jtun', "t,u\n"])))
def test_any_bytes_give_a_pulse_or_an_input_error(tmp_path, content):
    path = written(tmp_path, content if isinstance(content, bytes) else "".join(content))
    for problem in (None, problem_of("u")):
        with warnings.catch_warnings(action="ignore", category=ocp.InputNotice):
            try:
                assert ocp.load_controls(path, problem).times[0] == 0
            except ocp.InputError as error:
                assert path.name in str(error)
