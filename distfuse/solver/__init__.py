"""Minimising a Poisson loss plus the three penalties by ADMM. docs/solver.md has the derivation.

Start at `admm`, the loop, and `state`, one iteration. Each term of the objective has a split in `splits`, and
`projection` makes the splits agree. `loss` is the Poisson loss of rows or of totals. The inner loops are in `kernels`,
and the algorithm can be read without them.
"""
