"""Turning the files that operators publish into a dataset. `prepare` is the entry point."""
