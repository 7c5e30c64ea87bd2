"""Fits, searches and comparisons."""
