"""Pickles of version 0.1 look for `PaperConga` here."""

from discopt.search.settings import PaperConga

__all__ = ["PaperConga"]
