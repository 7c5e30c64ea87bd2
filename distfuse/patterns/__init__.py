"""What a fit says of a city, in terms for people: types of station, effects and unusual days."""
