"""Where the hot loops run: all that a plug-in needs to import."""

from discopt.backends.contract import Backend, Run
from discopt.backends.hosted import HostedEngine as Engine
from discopt.backends.jobs import DescentJob, MomentumJob, PaperJob, Samples, SweepJob
from discopt.program.program import Program
from discopt.program.structure import Structure

__all__ = [
    "Backend",
    "DescentJob",
    "Engine",
    "MomentumJob",
    "PaperJob",
    "Program",
    "Run",
    "Samples",
    "Structure",
    "SweepJob",
]
