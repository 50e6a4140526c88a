"""Start-up, limits and scale."""
