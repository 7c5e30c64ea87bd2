"""The paper's model: a Poisson regression with a trend, covariates and three penalties. See docs/model.md.

`fit` makes one fit, `search` chooses the penalties by cross-validation, and `study` repeats the paper's comparison.
"""
