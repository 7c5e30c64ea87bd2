"""Making a dataset up, so that everything can be tried without data."""
