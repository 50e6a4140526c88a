"""Rewriting a network of maxima, comparisons and products as linear rows over more columns.

Everything here is a *form*: a row of `Rows` over the columns, of which column 0 is the number 1.
`nodes` gives each term a form, from the innermost outwards; `inequalities` then ties the new columns to their
arguments, from the outermost inwards, and only on the side from which something presses on them.
"""
