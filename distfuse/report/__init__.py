"""Each command's HTML report and CSV tables. A page is a list of sections, made from the shared `parts`."""
