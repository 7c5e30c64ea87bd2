"""What `forecast` writes."""
