"""Making a dataset from the counted trips, at once or by appending, and the ledger that lets the two agree."""
