"""Searches over permutations and routes."""
