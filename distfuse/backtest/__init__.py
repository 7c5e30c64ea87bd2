"""Scoring forecasts against the counts that came, by replaying past weeks or from an archive."""
