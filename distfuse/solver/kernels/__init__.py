"""The solver's compiled inner loops, and the compiler behind them. No other package imports numba.

`compiler`, `cache`, `vectors` and `lowering` are the machinery. Every other file holds kernels, each of which is one
named operation on plain arrays and also runs as plain Python.
"""
