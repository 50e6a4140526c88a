"""The conformance kit: does a backend keep the contract? It needs no test framework."""

from discopt.backends.self_check import self_check
from discopt.testing.kit import CHECK_NAMES, Outcome, check_backend, run_checks
from discopt.testing.rates import Rate, benchmark

__all__ = ["CHECK_NAMES", "Outcome", "Rate", "benchmark", "check_backend", "run_checks", "self_check"]
