"""Write a binary problem as it stands on paper, and get a checked answer in seconds."""

from importlib import import_module as _import_module
from pkgutil import extend_path as _extend_path
from typing import TYPE_CHECKING as _TYPE_CHECKING

# In a checkout, backends/ and models/ are mapped into this package by the editable install.
__path__ = _extend_path(__path__, __name__)
__version__ = "0.1.0"

# Names load on first use, so that `discopt --help` pays for neither NumPy nor Numba.
_HOMES = {
    "errors": "BackendError DiscoptError FormatError ModelError NoSolutionError SettingsError",
    "expressions.variables": "Binary Integer OneHot Permutation Spin",
    "expressions.expression": "Expression",
    "expressions.constraint": "Constraint",
    "expressions.blackbox": "blackbox",
    "expressions.choices": "all_different take",
    "expressions.functions": "abs concatenate cos exp function implies log maximum minimum prod sin "
    "sqrt stack sum tanh where",
    "reading": "read",
    "model": "Model",
    "result": "Result Status",
    "search.settings": "Conga",
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
_SUBMODULES = ("backends", "interop", "limits", "models", "testing")
# What users of other tools look for.
_INSTEAD = {
    name: f". {advice}"
    for names, advice in {
        "Continuous Real Float NumVar": "Its variables are discrete: count in small units, as in "
        'Integer("cents", upper=10_000) / 100, and write a quantity that others determine as an expression',
        "Variable Var Bool Boolean Int": "Variables are Binary, Integer, Spin, OneHot and Permutation",
        "Problem Minimize Maximize": "Write Model().minimize(e).subject_to(...)",
        "max min": "Write e.max() within one array, and discopt.maximum(a, b) between arrays",
        "any all mean cumsum std var": "Write it as a method, as in e.any(), or use NumPy's function",
        "quicksum lpSum xsum": "Write discopt.sum, or e.sum()",
        "AllDifferent alldifferent Element element": "See discopt.all_different and discopt.take",
    }.items()
    for name in names.split()
}

__all__ = [
    "BackendError",
    "Binary",
    "Conga",
    "Constraint",
    "DiscoptError",
    "Expression",
    "FormatError",
    "Integer",
    "Model",
    "ModelError",
    "NoSolutionError",
    "OneHot",
    "Permutation",
    "Result",
    "SettingsError",
    "Spin",
    "Status",
    "abs",
    "all_different",
    "blackbox",
    "concatenate",
    "cos",
    "exp",
    "function",
    "implies",
    "log",
    "maximum",
    "minimum",
    "prod",
    "read",
    "sin",
    "sqrt",
    "stack",
    "sum",
    "take",
    "tanh",
    "where",
]

if _TYPE_CHECKING:  # The same names, for editors and type checkers.
    from discopt import backends as backends
    from discopt import interop as interop
    from discopt import limits as limits
    from discopt import models as models
    from discopt import testing as testing
    from discopt.errors import (
        BackendError,
        DiscoptError,
        FormatError,
        ModelError,
        NoSolutionError,
        SettingsError,
    )
    from discopt.expressions.blackbox import blackbox
    from discopt.expressions.choices import all_different, take
    from discopt.expressions.constraint import Constraint
    from discopt.expressions.expression import Expression
    from discopt.expressions.functions import (
        abs,
        concatenate,
        cos,
        exp,
        function,
        implies,
        log,
        maximum,
        minimum,
        prod,
        sin,
        sqrt,
        stack,
        sum,
        tanh,
        where,
    )
    from discopt.expressions.variables import Binary, Integer, OneHot, Permutation, Spin
    from discopt.model import Model
    from discopt.reading import read
    from discopt.result import Result, Status
    from discopt.search.settings import Conga
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return _import_module(f"{__name__}.{name}")
        if name not in _HOME_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}{_INSTEAD.get(name, '')}")
        value = globals()[name] = getattr(_import_module(f"{__name__}.{_HOME_OF[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, *_SUBMODULES]
