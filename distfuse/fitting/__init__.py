"""One fit: its setting, its training days and its result."""
