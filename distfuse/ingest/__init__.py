"""From operators' files to a dataset."""
