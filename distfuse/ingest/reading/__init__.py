"""Reading files of any kind as tables of text, and finding their columns by name."""
