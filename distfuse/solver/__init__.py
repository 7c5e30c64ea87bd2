"""ADMM over blocks of stations. Nothing here knows of Ray."""
