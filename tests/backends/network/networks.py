"""Random programs with a network, built without the modelling language, and a torch twin of each."""

import numpy as np
import sympy
from scipy import sparse

from discopt.program.formula import Formula
from discopt.program.network import Layer, Network, Pairs
from discopt.program.program import Program

u, v = sympy.symbols("u v", real=True)

TOTAL = [
    u**2,
    sympy.Max(0, u),
    sympy.Abs(u),
    u * v,
    sympy.tanh(u) ** 3,
    sympy.sin(u) * sympy.cos(v),
    sympy.log(1 + u**2),
    sympy.exp(-sympy.Abs(u)),
    sympy.Min(u, v / 2) - u / (1 + v**2),
    sympy.Piecewise((sympy.sqrt(1 + v**2), (u > v) | (u <= -1)), (u, True)),
    (2 + sympy.cos(u)) ** sympy.tanh(v),
]
PARTIAL = [sympy.log(u + 2), sympy.sqrt(u + 3), u / v]


def formula(expression):
    return Formula(expression, sorted(expression.free_symbols, key=str))


def random_program(seed, size=12, rows=3, templates=TOTAL):
    """Two tiers of layers. Some sums are leaves, others are read twice, fed, or feed several sums."""
    rng = np.random.default_rng(seed)
    head, plain, fed = rows + 1, 30, 4
    count = head + plain + fed
    linear = rng.normal(size=(count, size)) * (rng.random((count, size)) < 0.4)
    constant = rng.normal(size=count)
    linear[:head] = constant[:head] = 0
    first, second = np.triu_indices(size, 1)
    chosen = rng.choice(len(first), 40)
    pairs = Pairs(rng.integers(1, count, 40), first[chosen], second[chosen], rng.normal(size=40))
    layers, unread = [], list(rng.permutation(np.arange(head, head + plain)))
    for tier, index in zip([0, 0, 0, 0, 1, 1], rng.integers(len(templates), size=6), strict=True):
        template, terms = formula(templates[index]), 3
        pool = np.arange(head, count) if tier else np.array([unread.pop() for _ in range(6)])
        arguments = rng.choice(pool[-8:], (terms, len(template.symbols)), replace=bool(tier))
        targets = np.arange(1, head) if tier else np.r_[1:head, head + plain : count]
        feed = np.zeros((count, terms))
        for term in range(terms):
            feed[rng.choice(targets, rng.integers(1, 3)), term] = rng.normal()
        layers.append(Layer(template, arguments, sparse.csc_array(feed)))
    network = Network(constant, sparse.csr_array(linear), pairs, tuple(layers))
    return Program.build(
        rng.normal(size=size),
        rng.integers(0, 4, (rows, size)),
        upper=np.full(rows, size * 0.8),
        products=rng.normal(size=(size, size)) * (rng.random((size, size)) < 0.2),
        offset=1.5,
        network=network,
    )


def torch_function(template):
    """The template in torch, straight from its SymPy tree, so that it shares nothing with the tapes."""
    import torch

    def walk(node, values):
        if node.is_Symbol:
            return values[node]
        if node.is_Number:
            return torch.tensor(float(node), dtype=torch.float64)
        if node is sympy.true:
            return torch.tensor(True)
        if node.is_Piecewise:
            (chosen, condition), (other, _) = node.args
            return torch.where(*(walk(part, values) for part in (condition, chosen, other)))
        names = {"Add": "add", "Mul": "mul", "Pow": "pow", "Abs": "abs", "Max": "maximum", "Min": "minimum"}
        names |= {"StrictGreaterThan": "gt", "LessThan": "le", "Or": "logical_or"}
        function = getattr(torch, names.get(node.func.__name__, node.func.__name__))
        result, *rest = (walk(part, values) for part in node.args)
        for part in rest:
            result = function(result, part)
        return result if rest else function(result)

    return lambda arguments: walk(template.expression, dict(zip(template.symbols, arguments, strict=True)))


def torch_sums(program, x):
    """The rows and then the objective, [rows + 1, points], for a tensor x [variables, points]."""
    import torch

    def dense(matrix):
        return torch.tensor(matrix.toarray())

    network, (target, first, second, weight) = program.network, map(torch.tensor, program.network.pairs)
    sums = torch.tensor(network.constant)[:, None] + dense(network.linear) @ x
    sums = sums.index_add(0, target, weight[:, None] * x[first] * x[second])
    for template, arguments, feed in network.layers:
        sums = sums + dense(feed) @ torch_function(template)(sums[arguments.T])
    value = (
        program.offset + torch.tensor(program.linear) @ x + ((dense(program.quadratic) @ x) * x).sum(0) / 2
    )
    return sums[: program.row_count + 1] + torch.cat([dense(program.rows) @ x, value[None]])
