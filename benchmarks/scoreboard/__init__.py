"""discopt beside its peers on public instances: ``python -m benchmarks scoreboard --help``."""
