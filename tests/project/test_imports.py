"""Data flows one way, and so do imports: those for types and inside functions too."""

import ast
import graphlib
import subprocess
import sys
from functools import cache

import pytest

from benchmarks.publish import ROOT

# Each part may import only those before it.
PARTS = [
    *("errors", "limits", "runtime", "numerics", "program", "expressions", "lowering", "backends", "search"),
    *("formats", "report", "result", "checkpointing", "pooling", "run", "costly", "goals", "solve", "model"),
    *("models", "layouts", "reading", "testing", "interop", "__init__", "cli", "__main__"),
]
SEES_ONLY_PROGRAMS = ("backends", "search")
# An expression's operators build expressions.
MAY_CLOSE_A_CIRCLE = "discopt.expressions.expression"


@cache
def sources():
    found = {}
    for folder in ("discopt", "backends", "models"):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(("discopt",) * (folder != "discopt") + parts).removesuffix(".__init__")
            found[name] = path.read_text()
    return found


def imported(source):
    """Our modules that a file names in an import statement, or in a call of `import_module`."""
    for node in ast.walk(ast.parse(source)):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "write imports in full"
            whole = [f"{node.module}.{alias.name}" for alias in node.names]
            names = [name if name in sources() else node.module for name in whole]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
            names = [first.value for first in node.args[:1] if isinstance(first, ast.Constant)]
        for name in names:
            assert name.partition(".")[0] not in ("tests", "benchmarks", "backends", "models"), name
            if name.partition(".")[0] == "discopt":
                yield name


def part_of(module):
    return [*module.split("."), "__init__"][1]


def offences(module, source):
    part = part_of(module)
    return [
        name
        for name in imported(source)
        if PARTS.index(part_of(name)) > PARTS.index(part)
        or (part in SEES_ONLY_PROGRAMS and part_of(name) in ("expressions", "lowering"))
    ]


def circle(graph):
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1][::-1]
    return None


def test_imports_go_one_way():
    assert set(map(part_of, sources())) == set(PARTS)
    assert not {name: found for name, source in sources().items() if (found := offences(name, source))}


def test_only_an_expression_and_its_operators_form_a_circle():
    graph = {name: set(imported(source)) - {name} for name, source in sources().items()}
    assert MAY_CLOSE_A_CIRCLE in circle({n: graph[n] for n in graph if part_of(n) == "expressions"})
    assert circle(graph | {MAY_CLOSE_A_CIRCLE: set()}) is None


@pytest.mark.parametrize(
    ("module", "source"),
    [
        ("discopt.lowering.lower", "from discopt.search.elite import Elite"),
        ("discopt.backends.jobs", "def f():\n    from discopt.expressions import graph"),
        ("discopt.formats.opb", "if TYPE_CHECKING:\n    from discopt.model import Model"),
        ("discopt.search.elite", "from discopt import Model"),
        ("discopt.program.face", "import_module('discopt.lowering.lower')"),
    ],
)
def test_a_wrong_import_would_be_noticed(module, source):
    assert offences(module, source)


def test_a_linear_solve_imports_no_optional_package():
    script = (
        "import sys, discopt\n"
        "assert discopt.models.knapsack([3, 2], [2, 2], 3).solve().objective == 3\n"
        "print(*{'torch', 'cupy', 'sympy', 'pandas', 'distributed', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
