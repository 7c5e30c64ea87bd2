"""Reading station tables, and deciding which station an id in the trips means."""
