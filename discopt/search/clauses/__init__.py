"""Clause learning and large neighbourhoods, by a library solver."""
