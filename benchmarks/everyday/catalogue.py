"""Every everyday model, by name."""

from benchmarks.everyday import location, more, production, rosters, routes
from benchmarks.everyday.problem import Problem

MODELS: dict[str, type[Problem]] = {
    name.lower(): kind
    for module in (rosters, location, production, routes, more)
    for name, kind in vars(module).items()
    if isinstance(kind, type) and issubclass(kind, Problem) and kind is not Problem
}
