"""What to write in place of the names that users bring from NumPy and from other modelling tools."""

from __future__ import annotations


def _by_name(advice: dict[str, str]) -> dict[str, str]:
    return {name: text for names, text in advice.items() for name in names.split()}


FOR_FUNCTIONS = _by_name(
    {
        "floor ceil rint round around trunc floor_divide remainder divmod": "Add an Integer q with "
        "q <= e and e <= q + 1 - margin; for integers, q and r with e == n * q + r",
        "argmax argmin": "Add a OneHot a with a @ e == e.max()",
        "sort argsort median quantile percentile partition": "Add a Permutation p with np.diff(p @ e) >= 0",
        "unique": "See discopt.all_different; to count values, write (k[:, None] == values).any(0).sum()",
        "bincount histogram": "Write (k[:, None] == values).sum(0), or e.sum(by=keys) if the keys are data",
        "nonzero flatnonzero argwhere": "Multiply by the 0/1 values, or apply it to result[x] after solving",
        "isclose allclose array_equal": "Write a == b, or abs(a - b) <= margin",
    }
)
FOR_EXPRESSIONS = FOR_FUNCTIONS | _by_name(
    {
        "value X varValue solution_value item": "Read result[e] after solving",
        "tolist to_numpy values": "list(e) and np.array(e) have its entries, and result[e] their values",
        "loc iloc at sel": "Index it directly, by label or position",
        "groupby": "Write e.sum(by=keys)",
        "copy": "Expressions never change, so none is needed",
        "only_enforce_if OnlyEnforceIf": "Write discopt.implies(condition, constraint)",
        "fix": "Write subject_to(x == value)",
    }
)
FOR_MODELS = _by_name(
    {
        "add Add add_constraint add_constraints add_constr addConstr addConstrs": "Write subject_to(c)",
        "add_var add_variable add_variables addVar addVars new_bool_var new_int_var NewBoolVar NewIntVar": (
            'Variables belong to no model: write discopt.Binary("x", 10) or discopt.Integer'
        ),
        "set_objective setObjective add_objective Minimize Maximize minimise maximise": (
            "Write minimize(e) or maximize(e)"
        ),
        "optimize Solve run": "Write result = model.solve()",
        "status objective_value objVal ObjVal value": "See the result that solve() returns",
    }
)


def missing(owner: object, name: str, table: dict[str, str]) -> AttributeError:
    hint = f". {table[name]}" if name in table else ""
    return AttributeError(f"{type(owner).__name__!r} object has no attribute {name!r}{hint}")
