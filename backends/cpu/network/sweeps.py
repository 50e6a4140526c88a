"""`SweepJob` on a program with a network, sixteen agents at a time.

The styles keep their names, with the moves that suit non-linear terms: "flip" anneals on flips, pairs and
groups; "exchange" drops a 1 and draws its new place, or exchanges between groups; "focus" is a tabu search.
"""

from __future__ import annotations

import numpy as np

from discopt.backends.contract import Run
from discopt.backends.cpu.kernel_arrays import Array, pack, to_lanes, unpack
from discopt.backends.cpu.lanes import LANES, lane_array
from discopt.backends.cpu.network.attempts import State, Walk
from discopt.backends.cpu.network.energy import STATUS_ROWS, Energy
from discopt.backends.cpu.network.layout import Layout
from discopt.backends.cpu.network.moves import LONGEST_MOVE
from discopt.backends.cpu.network.neighbourhood import Neighbourhood, doubled, neighbourhood
from discopt.backends.cpu.network.passes import new_point
from discopt.backends.cpu.network.styles import STYLES, SURVEYING, Plan, sweep
from discopt.backends.cpu.network.tables import table
from discopt.backends.cpu.network.trial import new_journal
from discopt.backends.cpu.timing import Stretch, stretches
from discopt.backends.jobs import Samples, SweepJob
from discopt.numerics.rounding import ROUNDING
from discopt.program.program import Bits, Floats, Program
from discopt.program.structure import Structure
from discopt.runtime.compiling import now

_SURVEYED = 512  # Flips that are tried to learn how much the objective and each non-linear row move.
_TRIAL_WORK = 30  # A trial's fixed cost, in nonzeros.
_TERM_WORK = 3  # What a nonzero of a network costs, in those of a linear row.


class NetworkSweeps:
    def __init__(self, program: Program, structure: Structure, layout: Layout) -> None:
        self.program, self.structure, self.layout = program, structure, layout
        self.twice = doubled(layout)
        lower, upper = program.lower, program.upper
        size = np.nan_to_num(np.abs([lower, upper]), posinf=0.0).max(axis=0, initial=0.0)
        slack = np.maximum(program.tolerance, program.curved_rows * size * ROUNDING / 2)
        self.rows = table(
            lower=(float, np.append(lower - slack, -np.inf)),
            upper=(float, np.append(upper + slack, 0.0)),
            unit=(float, np.append(program.row_scale, 1.0)),
            weight=(float, 1.0),
        )

    def _weigh(self, job: SweepJob, state: State, near: Neighbourhood, plan: Plan) -> None:
        """Start the weights. A non-linear row has no coefficients to tell its unit, so flips are tried."""
        layout, energy, walk, rows = self.layout, state.energy, state.walk, state.energy.rows
        tried = job.free[:: 1 + len(job.free) // _SURVEYED].astype(np.uint32)
        sweep(
            state,
            near._replace(singles=tried),
            plan._replace(style=SURVEYING),
            Stretch(0, 1, 0.0, 0.0),
        )
        totals, counts = walk.survey[0::2], walk.survey[1::2]
        # The median over lanes, since one start near a pole would swamp a mean.
        units = np.median(totals / np.maximum(counts, 1), axis=1)
        worth = units[layout.objective] or float(job.schedule[0, 0].mean()) or 1.0
        rows["weight"] = np.append(job.row_weights, worth)
        measured = np.flatnonzero(self.program.curved_rows & (units[: layout.faults] > 0))
        rows["weight"][measured] = worth / units[measured]
        energy.weights[:] = np.repeat(rows["weight"], 2)[:, None]

    def _plan(self, job: SweepJob, near: Neighbourhood, agents: slice) -> Plan:
        groups, singles = len(near.member_starts) - 1, len(near.singles)
        exchanges = job.swaps if job.style == "exchange" or near.loose_groups < groups else 0
        return Plan(
            style=STYLES.index(job.style),
            schedule=to_lanes(job.schedule[:, :, agents], np.float64),
            pairs=int(job.swaps * singles) if job.style == "flip" or groups else 0,
            exchanges=int(np.ceil(exchanges)) or int(near.loose_groups < groups),
            tenure=min(singles / 4, 10.0),
        )

    def start(self, starts: Bits, keys: Array, shift: Floats) -> State:
        """The state of up to `LANES` agents at their starts, with no sums or weights yet."""
        layout, point = self.layout, new_point(self.layout)
        point.bits[:] = pack(starts)
        energy = Energy(
            rows=self.rows.copy(),
            weights=lane_array(2 * len(self.rows), np.float64),
            shift=np.array(shift, dtype=np.float64),
            status=lane_array(STATUS_ROWS, np.float64),
            best=point.bits.copy(),
            records=np.full((2, LANES), np.inf),
        )
        walk = Walk(
            keys=to_lanes(keys, np.uint32),
            counters=np.zeros(2, np.int64),
            variables=np.zeros(LONGEST_MOVE, np.uint32),
            movers=np.zeros(LONGEST_MOVE, np.int64),
            tabu=lane_array(len(point.bits), np.int32),
            survey=lane_array(2 * layout.objective + 2, np.float64),
        )
        return State(layout, point, new_journal(layout), energy, walk)

    def run(self, job: SweepJob, keys: Array, agents: slice) -> Run:
        """Up to `LANES` of the job's agents."""
        began = now()
        state, count = self.start(job.starts[agents], keys[agents], job.shift), len(keys[agents])
        near = neighbourhood(self.layout, self.structure, self.twice, job.free)
        plan = self._plan(job, near, agents)
        self._weigh(job, state, near, plan)
        per_flip = _TERM_WORK * self.program.nonzeros / max(self.program.size, 1) + _TRIAL_WORK
        joint = 2 * plan.pairs + LONGEST_MOVE * (1 + (len(near.member_starts) - 1) * plan.exchanges)
        work = per_flip * (len(job.free) + joint) + len(self.rows)
        for stretch in stretches(job.sweeps, work, job.seconds, began):
            sweep(state, near, plan, stretch)
            values, violations = state.energy.records[:, :count].copy()
            yield Samples(unpack(state.energy.best, count), values, violations, sweeps=stretch.end)
