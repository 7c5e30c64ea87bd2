"""The dataset, storage and simulation."""
