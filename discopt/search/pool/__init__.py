"""The k best solutions, each at a distance from those before it."""
