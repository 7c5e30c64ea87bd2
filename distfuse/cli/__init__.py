"""The `distfuse` command line: thin commands that call the Python API and print its results."""
