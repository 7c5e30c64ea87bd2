"""From readings, such as the weather, to a value for each hour."""
