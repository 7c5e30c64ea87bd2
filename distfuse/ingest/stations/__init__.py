"""Station tables, and which station an id means."""
