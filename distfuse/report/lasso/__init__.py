"""The reports and files of the `cv` and `study` commands."""
