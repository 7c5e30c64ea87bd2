"""Turning rows of trips, or of totals, into counts by station and hour."""
