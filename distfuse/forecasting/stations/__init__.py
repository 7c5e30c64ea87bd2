"""Each station's share of the network: its profile, its outages and its recent ratios."""
