"""A dataset's past as both products read it: counts on consecutive days, the city's totals and the outages."""
