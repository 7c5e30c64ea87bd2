"""Reading reports of how many bicycles and free docks each station has, and reducing them to hours."""
