"""The calendar, the graph, the penalties, the fitted model and its scores."""
