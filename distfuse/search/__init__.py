"""Cross-validation: folds, rounds of candidates, the run and what it found."""
