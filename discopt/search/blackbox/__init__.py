"""Searches for programs whose functions are costly to call."""
