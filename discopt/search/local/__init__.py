"""Local searches on the rows: row weighting, and moves that suit a structure."""
