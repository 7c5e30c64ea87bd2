"""The part of a forecast that belongs to each station: its profile, its recent ratios and its own effects."""
