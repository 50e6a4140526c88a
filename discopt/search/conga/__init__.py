"""CONGA: the descent, the sweeps, the genes that tune both, and the published method."""
