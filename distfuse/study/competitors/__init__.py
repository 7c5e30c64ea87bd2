"""Other forecasters, tuned and scored on the same folds and covariates."""
