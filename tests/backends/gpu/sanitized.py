"""Run by test_shim.py in a process that has AddressSanitizer loaded."""

import operator

import numpy as np

from discopt.backends.cupy.engine import CupyBackend
from discopt.testing import programs, trials
from tests.backends.gpu.support import crowded, dense, install_shim

cupy = install_shim(operator.setitem, processors=3)
backend = CupyBackend()
for program in (crowded(), *programs.edge_cases().values()):
    engine = trials.load(backend, program)
    for agents in (3, 37):
        trials.finish(engine, trials.descent_job(agents, 2))
        trials.finish(engine, trials.momentum_job(engine, agents, 2))
for program in (dense(1), dense(100), dense(0.1), programs.nested_formulas(nonlinear_row=True)):
    engine = trials.load(backend, program)
    trials.finish(engine, trials.momentum_job(engine, 3, 2))
trials.finish(trials.load(backend, programs.knapsack(300)), trials.paper_job(programs.knapsack(300), 3, 3))
print("the kernels are clean", flush=True)

with cupy.cuda.Device(0):
    overrun = cupy.RawModule(code='extern "C" __global__ void overrun(float* a) { a[threadIdx.x] = 1; }')
    overrun.get_function("overrun").kernel((1,), (9,), (cupy.zeros(8, np.float32),))
