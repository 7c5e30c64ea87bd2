"""The report of a plan for the vans, and the folder that holds it."""
