"""The bicycles and free docks that a station needs for a day, from forecasts of departures and arrivals."""
