"""Measurements beside peers. From the checkout, `python -m benchmarks` lists them."""
