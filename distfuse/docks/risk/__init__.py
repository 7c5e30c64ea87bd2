"""The chance that a station is empty or full, from its status. docs/risk.md has the method."""
