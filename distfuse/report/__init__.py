"""The HTML page and the exported tables."""
