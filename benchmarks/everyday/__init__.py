"""Everyday models, each written the natural way and as explicit rows, with a checker of its own."""
