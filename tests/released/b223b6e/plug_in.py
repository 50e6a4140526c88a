"""The backend of the manual, as released."""

import numpy as np
from scipy.special import expit, softmax

from discopt import Binary, Conga, Model
from discopt.backends import Backend, Engine, Samples
from discopt.backends.jobs import AVERAGED_SHARE, SLOPE_FLOOR
from discopt.testing import check_backend


class NumpyEngine(Engine):
    def descend(self, job):
        program, structure = self.program, self.structure
        groups = np.split(structure.members, structure.group_starts[1:])[:-1]
        rows = np.setdiff1d(program.rows.nonzero()[0], structure.group_rows)
        agents, averaged = len(job.rho), max(1, int(AVERAGED_SHARE * len(job.beta)))
        rho, s, random = job.rho[:, None], job.s[:, None], np.random.default_rng(job.seed)
        t, best = np.zeros((agents, program.size)), np.zeros((agents, program.size), np.uint8)
        gamma, multipliers = np.zeros((2, agents, program.row_count))
        values, violations = np.full((2, agents), np.inf)

        for epoch, beta in enumerate(job.beta):
            noise = random.logistic(size=t.shape) if job.noise is None else job.noise[epoch]
            x, p = (t + s * noise > 0).astype(np.uint8), expit(t)
            for group in groups:
                drawn = t[:, group] - s * np.log(np.logaddexp(0, -noise[:, group]))
                x[:, group] = np.arange(len(group)) == drawn.argmax(axis=1)[:, None]
                p[:, group] = softmax(t[:, group], axis=1)

            value, violation = program.evaluate(x)
            better = (violation < violations) | ((violation == violations) & (value < values))
            best[better], values[better], violations[better] = x[better], value[better], violation[better]

            gamma *= beta / job.beta[max(epoch - 1, 0)]
            d = rho * (-beta * (program.linear + x @ program.quadratic) - t) - gamma @ program.rows
            for group in groups:
                d[:, group] -= (p[:, group] * d[:, group]).sum(axis=1, keepdims=True)
            for row in rows:
                self.project(row, p, d, gamma, job.mu)
            t += d
            if epoch >= len(job.beta) - averaged:
                multipliers += gamma / (rho * beta * averaged)
            yield None
        yield Samples(best, values, violations, t.astype(np.float32), multipliers)

    def project(self, row, p, d, gamma, mu):
        program = self.program
        entries = slice(*program.rows.indptr[row : row + 2])
        at, a = program.rows.indices[entries], program.rows.data[entries]
        slope = p[:, at] * (1 - p[:, at])
        curvature = slope @ a**2 + SLOPE_FLOOR * (a**2).max()
        above, below = (
            gamma[:, row] + ((slope * d[:, at]) @ a + mu * (p[:, at] @ a - bound)) / curvature
            for bound in (program.upper[row], program.lower[row])
        )
        change = np.maximum(above, 0) + np.minimum(below, 0) - gamma[:, row]
        gamma[:, row] += change
        d[:, at] -= change[:, None] * a


class NumpyBackend(Backend):
    name = "numpy"

    def load(self, program, structure, threads):
        return NumpyEngine(program, structure, threads)


check_backend(NumpyBackend())

x = Binary("x", 4)
model = Model().maximize([10, 7, 4, 3] @ x).subject_to([5, 4, 3, 1] @ x <= 8)
result = model.solve(backend=NumpyBackend(), method=Conga(exact=False, generations=3), seed=0)
assert result.objective == 14
