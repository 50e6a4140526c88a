"""Presolve: small passes that shrink a `Program` and map an answer back."""

from discopt.program.presolve.rounds import Presolved, presolve

__all__ = ["Presolved", "presolve"]
