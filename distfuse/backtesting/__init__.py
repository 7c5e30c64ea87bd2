"""Replaying the past: forecasts from earlier origins, beside simpler forecasters."""
