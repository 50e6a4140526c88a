"""Other solvers' solutions, helper variables in solutions, and solutions as starts."""

from pathlib import Path

import pytest

import discopt
from discopt.cli.start import read_start

CBC = "Optimal - objective value 9.00000000\n"
CPLEX = '<?xml version="1.0"?>\n<CPLEXSolution>\n<header objectiveValue="9"/>\n<variables>\n{}</variables>'
# With x = 1 alone, the two machines take 3.5 and 2.25.
SPAN = (
    "Minimize\n T\nSubject To\n one: 3.5 x + 2.25 y - T <= 0\n two: 3.5 x + 2.25 y + T >= 5.75\n"
    " rest: idle - 2 T = -5.75\n first: x >= 1\nBinaries\n x y\nEnd\n"
)


@pytest.mark.parametrize(
    "text",
    [
        "Optimal\n\n# Primal solution values\nFeasible\nObjective 9\n# Columns -2\na 1 0\nb 1 1\n",
        CBC + "      0 a   1   5\n**    1 b   1   4\n",
        CBC.replace("Optimal", "Stopped on time") + "0 weight 5 0\n0 a 1 5\n1 b 1 4\n2 c 0 3\n",
        CPLEX.format('<variable name="a" index="0" value="1"/>\n<variable name="b" index="1" value="1"/>\n'),
        "Objective 9 \n# Columns -2 sparse \na 1 0 \nb 1 1 \n",
        '```json\n{"a": 1, "b": 1, "c": 0}\n```\n',
        "# solutions 1\n//seconds 2\na 1\nb 1\n",
    ],
)
def test_other_solvers(run, text):
    Path("a.sol").write_text(text)
    assert run("check pack.lp a.sol") == (0, "feasible: objective 9\n", "")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.json", '{"a": ' + "9" * 5000 + "}", "'a' needs a number"),
        ("a.sol", "Infeasible - objective value 0\n0 a 1 0\n", "no solution to check"),
        ("a.sol", CBC + "0 a\n", "a.sol:2: expected a number, a name"),
        ("a.sol", CPLEX.format("")[:-5], "cut off"),
    ],
    ids=["long integer", "infeasible", "short line", "cut off"],
)
def test_bad_solutions(run, name, text, message):
    Path(name).write_text(text)
    assert run(f"check pack.lp {name}").refused(message)


def test_a_name_that_looks_like_a_comment(run):
    Path("a.mps").write_text(
        "ROWS\n N o\nCOLUMNS\n //a o -1\n #b o -1\nBOUNDS\n BV B //a\n BV B #b\nENDATA\n"
    )
    assert run("solve a.mps -o a.sol").code == 0
    assert run("check a.mps a.sol") == (0, "feasible: objective -2\n", "")


@pytest.mark.parametrize("output", ["a.sol", "a.csv", "a.json", "a.discopt"])
def test_helper_variables_are_written_and_checked(run, output):
    Path("span.lp").write_text(SPAN)
    discopt.read("span.lp").write("span.discopt")
    assert "T = 3.5, idle = 1.25" in run(f"solve span.lp -o {output}").out
    for model in ("span.lp", "span.discopt"):
        assert run(f"check {model} {output}") == (0, "feasible: objective 3.5\n", "")


def test_helper_variables_in_python(run):
    Path("span.lp").write_text(SPAN)
    model = discopt.read("span.lp")
    result = model.solve()
    assert result.solution.to_dict() == {"x": 1, "y": 0, "T": 3.5, "idle": 1.25}
    assert result["idle"] == result[model.variables["idle"]] == result.to_frame().value["idle"] == 1.25
    with pytest.warns(UserWarning, match="T follows from the other variables"):
        assert model.evaluate({"x": 1, "y": 0, "T": 1}).objective == 3.5


@pytest.mark.parametrize(
    ("values", "objective", "broken"),
    [
        ("T 4\nidle 2.25", 4, []),
        ("T 3\nidle 0.25", 3, ["one"]),
        ("T 2.5\nidle -1", 2.5, ["one", "rest", "idle.bound"]),
        ("", 3.5, []),
        ("=obj= 0", 0, ["one", "two", "rest"]),
    ],
)
def test_check_judges_the_helpers_as_given(run, values, objective, broken):
    Path("span.lp").write_text(SPAN)
    Path("a.sol").write_text(f"x 1\n{values}\n")
    answer = run("check span.lp a.sol --json").json
    assert (answer["objective"], [v["name"] for v in answer["violations"]]) == (objective, broken)


def test_a_start_is_used(run):
    Path("a.sol").write_text("=obj= 8\na 1\nc 1\n")
    assert run("solve pack.lp --start a.sol --target 8 --json").json["solution"] == {"a": 1, "b": 0, "c": 1}
    Path("a.json").write_text('{"b": 1}')
    (values,) = read_start("a.json", discopt.read("pack.lp")).values()
    assert str(values.tolist()) == "[nan, 1.0, nan]"


def test_a_start_may_leave_a_helper_slack(run):
    Path("a.lp").write_text("Minimize\n T\nSubject To\n T - 3 x >= 1\nBinaries\n x\nEnd\n")
    Path("a.sol").write_text("x 1\nT 99.5\n")
    assert run("solve a.lp --start a.sol --json").json["objective"] == 1


@pytest.mark.parametrize(
    ("text", "message"), [("d 1", "a.sol:1: the model has no"), ("a 2", "a.sol: a must be 0")]
)
def test_a_bad_start(run, text, message):
    Path("a.sol").write_text(text)
    assert run("solve pack.lp --start a.sol").refused(message)
