"""Questions about many trips at once: a matrix, when to leave, and isochrones."""
