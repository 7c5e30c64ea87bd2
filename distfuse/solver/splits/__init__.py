"""One split for each term of the objective: its own copy of the variables, its dual, and its proximal update.

A new penalty is a new file here, which `penalties` brings in; docs/architecture.md lists the steps.
"""
