"""Operators for what bits hide: wide integers, the rows of maxima and logic, and choices among open sites."""
