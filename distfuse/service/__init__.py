"""`distfuse serve`: recording a feed, updating the forecast, and answering over HTTP."""
