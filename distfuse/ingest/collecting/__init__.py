"""Recording the stations' status from a live GBFS feed."""
