"""Non-linear models beside SCIP, a genetic algorithm and greedy selection."""
