"""Every operator but the population's. To add one, list it in its folder's `operators.py`."""

from __future__ import annotations

from discopt.search.exact.cheap_bounds import Bounds
from discopt.search.exact.enumeration import Enumeration
from discopt.search.exact.one_row import OneRow
from discopt.search.operator import Operator
from discopt.search.settings import Conga
from discopt.search.situation import Situation

OPENERS: list[type[Operator]] = [Enumeration, OneRow, Bounds]
"""Their openings are tried in this order."""


def others() -> list[type[Operator]]:
    """These load only once an opening has failed to settle the program."""
    from discopt.search.amounts import operators as amounts
    from discopt.search.clauses import operators as clauses
    from discopt.search.columns import operators as columns
    from discopt.search.exact import operators as exact
    from discopt.search.local import operators as local
    from discopt.search.orders import operators as orders

    return [kind for folder in (exact, columns, local, orders, amounts, clauses) for kind in folder.OPERATORS]


def enlist(kinds: list[type[Operator]], situation: Situation, settings: Conga | bool) -> list[Operator]:
    """With no variable left, evaluating the one point is all there is to do, exact or not."""
    if isinstance(settings, bool):
        settings = Conga(exact=settings)
    return [
        kind(situation)
        for kind in kinds
        if not situation.program.size
        or ((settings.exact or not kind.exact) and (kind.switch is None or getattr(settings, kind.switch)))
    ]
