"""From files of any kind to tables of text, and to their columns by name."""
