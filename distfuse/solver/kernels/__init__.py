"""The compiled inner loops of the solver and of the vans' routes, and their compiler. Nothing else imports numba.

`compiler`, `cache`, `vectors` and `lowering` are the machinery. Every other file holds kernels, each of which is one
named operation on plain arrays and also runs as plain Python.
"""
