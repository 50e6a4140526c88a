"""Sparse algebra and the rules of rounding, for the expressions and the program alike."""
