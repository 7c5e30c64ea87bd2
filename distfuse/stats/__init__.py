"""The statistics that both products use: calendars, graphs, covariates, scores and types of station."""
