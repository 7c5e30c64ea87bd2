"""The Python API: the classes and functions that users import. The command line is built on it."""
