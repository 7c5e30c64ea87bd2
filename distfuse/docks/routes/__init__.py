"""Planning the routes of the vans that move bicycles between stations."""
