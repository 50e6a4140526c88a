"""Searches for models in which some variables follow from the others: amounts, and choices of open sites."""
