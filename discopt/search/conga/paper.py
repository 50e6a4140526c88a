"""The published method: generations of Algorithm 1, with selection of mu between them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from discopt.backends.jobs import PaperJob, Samples, Singles
from discopt.errors import SettingsError
from discopt.program.program import Floats, Program
from discopt.program.structure import find_structure

if TYPE_CHECKING:
    from discopt.backends.contract import Backend, Engine
    from discopt.search.settings import PaperConga
    from discopt.search.tracker import Tracker

# A given start is this many noise scales from zero, so that an agent's first sample keeps 95% of it.
_START_LEAN = 3.0


def run_paper(
    program: Program,
    backend: Backend,
    settings: PaperConga,
    tracker: Tracker,
    seed: int,
    threads: int,
    start: NDArray[np.int8] | None,
) -> None:
    """Feed `tracker` until the generations are spent or it says stop. `start` is -1 where not given."""
    program = _with_upper_bound(program)
    engine = backend.load(program, find_structure(program), threads)
    random = np.random.default_rng(seed)
    tau, s = schedules(settings)
    mu_range = settings.mu1, settings.mu2
    for _ in range(settings.generations):
        if tracker.must_stop():
            return
        job = PaperJob(
            seed=int(random.integers(2**63)),
            logits=_first_logits(random, settings, program.size, start),
            mu=random.uniform(*mu_range, settings.agents),
            tau=tau,
            s=s,
            lr=settings.lr,
            nu=settings.nu,
            beta_v=settings.beta_v,
            beta_w=settings.beta_w,
            eps=settings.eps,
        )
        samples = _live(engine, job, tracker)
        if samples is None:
            return
        tracker.end_generation(float(samples.violations.min()), {"mu": job.mu})
        mu_range = next_mu_range(job.mu, samples, settings)
    tracker.stop("generations")


def schedules(settings: PaperConga) -> tuple[Floats, Floats]:
    """tau and s for each epoch: a straight rise to the hot value, then half a cosine down to the last."""
    epochs = np.arange(settings.epochs)

    def schedule(first: float, hot: float, last: float, warmup: int, end: int | None) -> Floats:
        cooled = np.minimum((epochs - warmup) / max((end or settings.epochs) - warmup, 1), 1.0)
        heating = first + (hot - first) * epochs / max(warmup, 1)
        return np.where(epochs < warmup, heating, last + (hot - last) * (1 + np.cos(np.pi * cooled)) / 2)

    return (
        schedule(
            settings.tau1,
            settings.tau_hot,
            settings.tau2,
            settings.tau_warmup_epochs,
            settings.tau_max_epochs,
        ),
        schedule(settings.s1, settings.s_hot, settings.s2, settings.s_warmup_epochs, settings.s_max_epochs),
    )


def next_mu_range(mu: Floats, samples: Samples, settings: PaperConga) -> tuple[float, float]:
    """The range of mu among the best agents, widened by `frac` at both ends."""
    ranked = np.lexsort((samples.values, samples.violations))
    chosen = mu[ranked[: max(1, round(settings.selected * len(mu)))]]
    return chosen.min() / settings.frac, chosen.max() * settings.frac


def _live(engine: Engine, job: PaperJob, tracker: Tracker) -> Samples | None:
    """One generation's final samples, or `None` if it was cut short."""
    samples = None
    for samples in engine.paper(job):
        if samples is not None:
            tracker.offer(samples.points, samples.values, samples.violations)
        tracker.on_pause()
        if tracker.must_stop():
            return None
    return samples


def _first_logits(
    random: np.random.Generator, settings: PaperConga, size: int, start: NDArray[np.int8] | None
) -> Singles:
    logits = -np.abs(random.standard_normal((settings.agents, size), np.float32)) / max(size, 1) ** 0.5
    if start is not None:
        given = start >= 0
        logits[:, given] = (2 * start[given] - 1) * _START_LEAN * (settings.s1 or 1.0)
    return logits


def _with_upper_bound(program: Program) -> Program:
    """The same program with its row, if it has one, written as ``w(x) <= bound``."""
    equalities = int(np.sum(program.lower == program.upper))
    inequalities = int(np.isfinite([program.lower, program.upper]).sum()) - 2 * equalities
    if equalities or inequalities > 1 or program.row_count > 1:
        raise SettingsError(
            f"Conga.paper() takes at most one inequality, and this model has {inequalities} "
            f"{'inequality' if inequalities == 1 else 'inequalities'} and {equalities} "
            f"{'equality' if equalities == 1 else 'equalities'}, counting those that its variables imply. "
            "Leave out method= to use the default method, which takes any number of both."
        )
    if np.isfinite(program.upper).all():
        return program
    if not inequalities:  # A row without bounds: make it 0 <= 0.
        return replace(_scale_row(program, 0.0), upper=np.zeros(1))
    return replace(_scale_row(program, -1.0), lower=-program.upper, upper=-program.lower)


def _scale_row(program: Program, factor: float) -> Program:
    network = program.network
    if network is not None:
        factors = np.ones(len(network.constant))
        factors[0] = factor
        scale, pairs = sparse.diags_array(factors), network.pairs
        network = replace(
            network,
            pairs=pairs._replace(weight=pairs.weight * factors[pairs.target]),
            layers=tuple(layer._replace(feed=(scale @ layer.feed).tocsc()) for layer in network.layers),
        )
    return replace(program, rows=program.rows * factor, network=network)
