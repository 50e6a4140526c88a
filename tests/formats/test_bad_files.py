"""A bad file is refused with its name, the line and the cause."""

import re
from pathlib import Path

import pytest

import discopt
from discopt import FormatError
from tests.formats.helpers import parse, table

SAMPLES = Path(__file__).parent / "samples"

EDITS = [
    ("picnic.mps", "tent      value     5 ", "tent      value     5,5", 11, "decimal point"),
    ("picnic.mps", "tent      value     5 ", "tent      value     nan", 11, "finite number"),
    ("picnic.mps", "tent      value     5 ", "tent      value     1_0", 11, "finite number"),
    ("picnic.mps", "stove     food      1", "stove     fuel      1", 13, "'fuel' is not declared"),
    ("picnic.mps", "stove     food      1", "stove     weight    1", 13, "two entries in row 'weight'"),
    ("picnic.mps", "stove     food      1", "stove     food", 13, "expected a section or a column"),
    ("picnic.mps", " G  food", " G  weight", 7, "declared twice"),
    ("picnic.mps", " G  food", " X  food", 8, "N, L, G or E"),
    ("picnic.mps", "    MAX", "    MOST", 4, "MIN or MAX"),
    ("picnic.mps", "UP BND       water", "UP BND       wine ", 24, "'wine' has a bound but"),
    ("picnic.mps", "UP BND       water", "SC BND       water", 24, "'SC' is not supported"),
    ("picnic.mps", "'INTORG'", "'INTEND'", 12, "'stove' is continuous.*'bread', 'water'"),
    ("picnic.mps", "QUADOBJ", "SOS", 25, "'SOS' is not supported"),
    ("picnic.mps", "bread     3", "bread     3\n    bread     stove     3", 27, "one triangle"),
    ("picnic.mps", "ENDATA", "ENDATA\nROWS", 28, "follows ENDATA"),
    ("picnic.lp", "Maximize", "Maxmize", 2, "starts with Minimize or Maximize"),
    ("picnic.lp", "Subject To\n", "", 4, "a heading"),
    ("picnic.lp", "2.5", "2,5", 3, "decimal point"),
    ("picnic.lp", "2.5", "1e999", 3, "not finite"),
    ("picnic.lp", "4 tent + 3", "4 tent 3", 5, r"expected \+ or - before '3'"),
    ("picnic.lp", "+ bread + 2", "bread + 2", 5, r"expected \+ or - before 'bread'"),
    ("picnic.lp", "<= 9", "<= 9 + tent", 5, "move variables to the left"),
    ("picnic.lp", " <= 9", "", 6, "unexpected ':'"),
    ("picnic.lp", " >= 1", "", 6, "no comparison"),
    ("picnic.lp", "stove + bread >=", "stove + >=", 6, "expected a term"),
    ("picnic.lp", "food: stove", "food: tent = 1 -> stove", 6, "indicator"),
    ("picnic.lp", "] / 2", "] / 3", 3, "between ] and 2"),
    ("picnic.lp", "] / 2", "", 3, "expected ]"),
    ("picnic.lp", "* bread", "* bread * tent", 3, "third factor"),
    ("picnic.lp", "* bread", "^ 3", 3, "between a variable and 2"),
    ("picnic.lp", "0 <= water <= 3", "0 <= water <=", 8, "a bound such as"),
    ("picnic.lp", "0 <= water <= 3", "4 <= water <= 3", 3, "'water' has no whole value"),
    ("picnic.lp", "End", "Semi-Continuous\n water\nEnd", 13, "not supported"),
    ("picnic.qplib", "QIL", "QXL", 2, "three letters"),
    ("picnic.qplib", "4 # variables", "1000000000000 # variables", 4, "limits.variables"),
    ("picnic.qplib", "6 # linear", "1000000000000 # linear", 14, "limits.nonzeros"),
    ("picnic.qplib", "6 # linear", "7 # linear", 21, "shorter than its count"),
    ("picnic.qplib", "6 # linear", "5 # linear", 20, "a count before it"),
    ("picnic.qplib", "3 2 6", "5 2 6", 7, "from 1 to 4"),
    ("picnic.qplib", "2 stove", "2 tent", 40, "are the same"),
    ("small.opb", "#variable= 4", "#variable= 1000000000000", 1, "limits.variables"),
    ("small.opb", "#constraint= 2", "#constraint= 3", 5, "promises 3 constraints"),
    ("small.opb", ">= 2 ;", ">= 2", 4, "a ; may be missing"),
    ("small.opb", ">= 2 ;", ";", 4, "expected a comparison"),
    ("small.opb", "5000000000", "9007199254740993", 3, "too many digits"),
    ("small.opb", "min:", "soft:", 3, "soft constraints"),
    ("small.wcnf", "4 6 100", "1000000000000 6 100", 2, "limits.variables"),
    ("small.wcnf", "4 6 100", "4 1000000000000 100", 2, "limits.nonzeros"),
    ("small.wcnf", "4 6 100", "4 5 100", 8, "promises 5 clauses"),
    ("small.wcnf", "2 4 0", "2 5 0", 8, "from -4 to 4"),
    ("small.wcnf", "2 4 0", "-2 4 0", 8, "negative"),
    ("recent.wcnf", "2 4 0", "2 1000000000000 0", 7, "a literal"),
    ("recent.wcnf", "c The same", 'c "ncls": 7,', 7, "promises 7 clauses"),
    ("recent.wcnf", "3 -1 0", "3 -1", 4, "expected 0"),
    ("recent.wcnf", "2 4 0", "2 1e-400 0", 7, "no literal"),
    ("small.cnf", "p cnf 3 4\n", "", 2, "expected the header"),
]


@pytest.mark.parametrize(("name", "old", "new", "line", "cause"), EDITS)
def test_a_fault_is_located(name, old, new, line, cause):
    text = (SAMPLES / name).read_text()
    assert old in text
    with pytest.raises(FormatError, match=rf"^{re.escape(name)}:{line}: .*{cause}"):
        parse(text.replace(old, new, 1), name)


@pytest.mark.parametrize(
    "name", ["picnic.mps", "picnic.lp", "picnic.qplib", "small.opb", "small.wcnf", "small.cnf"]
)
def test_a_cut_off_file_is_never_a_smaller_model(name):
    text = (SAMPLES / name).read_text().rstrip()
    whole = table(parse(text, name))
    for end in range(len(text)):
        try:
            model = parse(text[:end], name)
        except FormatError as error:
            assert re.match(rf"{re.escape(name)}:\d+: ", str(error))
        else:
            assert table(model) == whole, text[:end]


def test_an_unknown_format_lists_the_known_ones():
    with pytest.raises(FormatError, match=r"does not tell the format.*mps.*maxsat.*knapsack"):
        parse("1 2 3", "a.txt")
    with pytest.raises(FormatError, match="no format 'sav'"):
        discopt.read(SAMPLES / "picnic.lp", "sav")


@pytest.mark.parametrize("index", [1, -1, 0.5])
def test_an_index_that_the_file_lacks(index):
    with pytest.raises(FormatError, match="index"):
        discopt.read(SAMPLES / "picnic.lp", index=index)


@pytest.mark.parametrize("text", ["min: 1e308 ~x1 +1e308 ~x2 ;\n", "+1e308 ~x1 >= -1e308 ;\n"])
def test_constants_that_overflow_are_refused(text):
    with pytest.raises(FormatError, match="beyond 1e308"):
        parse(text, "large.opb")


def test_control_characters_in_a_header_comment_claim_nothing():
    assert len(parse("* #variable=\x02 4\nmin: +1 x1 ;\n", "odd.opb").variables) == 1
