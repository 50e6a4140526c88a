"""Models with functions whose calls are the cost. These have a search of their own, not the portfolio."""
