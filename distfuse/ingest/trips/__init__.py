"""From rows of trips or of totals to counts by station and hour."""
