"""What real writers put in files beyond the textbook grammar: read rightly, or refused for its true cause."""

import tracemalloc

import pytest

from discopt import Binary, FormatError, Model, reading
from discopt.formats.text import Source
from tests.formats.helpers import expected, feasible_points, parse

MPS = """NAME two words
ROWS
 N  cost
 L  cap
COLUMNS
    a  cost  -3
    a  cap  1
    b  cost  -2  cap  1
RHS
    R  cap  1
BOUNDS
 BV B  a
 BV B  b
ENDATA
"""
LP = "Minimize\n cost: - 3 a - 2 b\nSubject To\n cap: a + b <= 1\nBinaries\n a b\nEnd\n"
OPB = "min: -3 x1 -2 x2 ;\n-1 x1 -1 x2 >= -1 ;\n"
POINTS = expected([range(2)] * 2, lambda a, b: -3 * a - 2 * b, lambda a, b: a + b <= 1)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mps", "OBJSENSE\n MIN\n" + MPS),
        ("a.mps", "OBJSENSE MIN\nOBJNAME\n cost\n" + MPS),
        ("a.mps", MPS.replace("-3\n", "-3  $ the best one\n").replace("L  cap", "L  cap $room")),
        ("a.mps", MPS.replace(" a", " $a")),
        ("a.lp", LP.replace("Subject To", "Subject To\nLazy Constraints 3")),
        ("a.lp", LP.replace("cost:", "my-cost:").replace("cap:", "1st :")),
        ("a.opb", OPB.replace(";", "; * profit")),
        ("a.opb", OPB.replace(">= -1", "> -2")),
        ("a.opb", OPB.replace("-1 x1 -1 x2 >= -1", "+1 x1 +1 x2 < 2")),
    ],
)
def test_a_dialect_reads_as_the_plain_file(name, text):
    assert feasible_points(parse(text, name)) == POINTS


@pytest.mark.parametrize("label", ["cap-1", "cap[a+b]", "2nd", "a*b^2"])
def test_a_row_keeps_an_odd_name(label):
    verdict = parse(LP.replace("cap:", f"{label}:"), "a.lp").evaluate({"a": 1, "b": 1})
    assert [violation.name for violation in verdict.violations] == [label]


@pytest.mark.parametrize(("name", "text", "line"), [("a.mps", MPS, 15), ("a.lp", LP, 8)])
def test_words_after_the_end_are_passed_over_with_a_warning(name, text, line):
    with pytest.warns(UserWarning, match=f"{name}:{line}: what follows"):
        assert feasible_points(parse(text + "written on Monday, by hand;\n", name)) == POINTS


@pytest.mark.parametrize(
    ("bounds", "values", "warning"),
    [
        ("FX B x 1; BV B x", [1], None),
        ("LO B x 1; BV B x", [1], None),
        ("UP B x 0; BV B x", [0], None),
        ("BV B x; FX B x 1", [1], None),
        ("FX B x 1; FR B x", [1], None),
        ("FX B x 5; BV B x", [5], "contradict"),
        ("BV B x; UI B x 2", [0, 1, 2], "contradict"),
        ("UI B x 1; UP C x 3", [0, 1], "second set"),
        ("FX B x 1; LO C x 0", [1], "second set"),
    ],
)
def test_a_later_bound_erases_nothing_in_silence(bounds, values, warning, recwarn):
    model = parse("ROWS\n N o\nCOLUMNS\n x o 1\nBOUNDS\n " + bounds.replace(";", "\n") + "\nENDATA", "a.mps")
    assert list(feasible_points(model).values()) == values
    assert [warning in str(caught.message) for caught in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.mps", "ROWS\n N  o\nCOLUMNS\n    x         o         1\n    y         o         1\n"
         "QUADOBJ\n    x  y  4\n    y  x  4\nENDATA", ":8: QUADOBJ holds one triangle"),
        ("a.mps", MPS + "QMATRIX\n a b 1\nENDATA\n", ":15: 'QMATRIX' follows ENDATA"),
        ("a.lp", LP + "Generals\n a\n", ":8: 'Generals' follows End"),
        ("a.lp", LP.replace("a + b <=", "2 (a + b) <="), r":4: '\(a' would be a variable"),
        ("a.lp", LP.replace("a + b <=", "a/2 + b <="), ":4: 'a/2' would be a variable"),
        ("a.lp", LP.replace("a + b <=", "\N{MINUS SIGN}a + b <="), ":4: '.a' would be a variable"),
        ("a.lp", LP.replace(" a b", " a, b"), ":6: 'a,' would be a variable"),
        ("a.lp", LP.replace("Minimize", "Minimize:"), ":1: the heading 'Minimize' takes no colon"),
        ("a.lp", LP.replace("cap:", "my cap:"), ":4: .*a name holds a blank"),
        ("a.lp", LP.replace("Minimize", "Minimize multi-objectives"), ":1: several objectives"),
        ("a.opb", OPB.replace("x1 -2", "x1 * profit\n-2"), ":1: 'profit' looks like a remark"),
        ("a.opb", OPB.replace(";", "; profit", 1), ":1: 'profit' looks like a remark"),
        ("a.opb", "+0.5 x1 +1 x2 > 1 ;", ":1: '>' needs whole numbers"),
        ("a.opb", "+1 x1!= 1 ;", ":1: '!'"),
        ("a.wbo", "* #variable= 1\nsoft: 6 ;\n[2] +1 x1 >= 1 ;\n", ":2: soft constraints"),
    ],
)  # fmt: skip
def test_a_refusal_names_the_cause(name, text, message):
    with pytest.raises(FormatError, match=message):
        parse(text, name)


@pytest.mark.parametrize(
    ("format", "text"),
    [
        ("wcnf", "h 40000000 0\n"),
        ("cnf", "p cnf 40000000 1\n1 0\n"),
        ("opb", "* #variable= 40000000 #constraint= 1\n+1 x1 >= 1 ;\n"),
        ("qplib", "a\nQBN\nminimize\n40000000\n0\n0\n0\n0\n"),
        ("maxcut", "40000000 1\n1 2 1\n"),
    ],
)
def test_a_few_bytes_cannot_ask_for_gigabytes(format, text):
    reading.parse(Source("warm.cnf", "p cnf 1 1\n1 0\n"))
    tracemalloc.start()
    try:
        with pytest.raises(FormatError, match=r"a:\d: .* cannot use 40,000,000"):
            reading.parse(Source("a", text), format)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


def test_an_assignment_file_may_count_its_instances():
    one, two = "1 2\n3 4\n1 1\n2\n", "1 2\n5 6\n1 1\n2\n"
    for text, index, cost in ((one, 0, 7), (f"1\n{one}", 0, 7), (f"2\n{one}{two}", 1, 11)):
        assert list(feasible_points(reading.parse(Source("a", text), "gap", index)).values()) == [cost]


def test_dimod_reads_names_that_start_like_numbers(tmp_path):
    dimod = pytest.importorskip("dimod")
    a, b = Binary("information"), Binary("Nanny")
    Model().minimize(a - 2 * b).subject_to(a + b <= 1, name="inflow").write(tmp_path / "a.lp")
    assert dict(dimod.lp.load(str(tmp_path / "a.lp")).objective.linear) == {"_information": 1, "_Nanny": -2}


def test_the_lp_format_of_lp_solve_is_named():
    with pytest.raises(FormatError, match=r"a\.lp:1: .*lp_solve"):
        parse("max: 3x + 2y;\nc1: x + y <= 1;\nbin x, y;\n", "a.lp")


def test_a_terminals_colours_are_no_part_of_a_file():
    coloured = "".join(f"\x1b[1;32m{line}\x1b[0m\n" for line in LP.splitlines())
    assert feasible_points(reading.parse(Source.from_bytes("a.lp", coloured.encode()))) == POINTS


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.lp", LP.replace("Binaries", "Bounds\n A <= 0\nBinaries"), ":6: 'A' is in no row .* 'a'"),
        ("a.opb", "* #variable= 2 #constraint= 1\n" + OPB.replace("x2", "X2", 1), "2 variables, but .* 3"),
    ],
)
def test_a_misspelt_name_gets_a_warning(name, text, message):
    with pytest.warns(UserWarning, match=message):
        parse(text, name)
