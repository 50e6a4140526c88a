"""Compiling and caching kernels, clocks, threads, the machine and optional imports."""
