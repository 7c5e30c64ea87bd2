"""The live board of a service."""
