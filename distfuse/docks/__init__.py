"""What a forecast means for the docks: the stock to start a day with, the risk of running out, and the moves."""
