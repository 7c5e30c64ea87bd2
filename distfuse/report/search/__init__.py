"""What `cv` and `study` write."""
