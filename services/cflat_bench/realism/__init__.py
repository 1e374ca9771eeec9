"""Whether routes are those that a driver would take, in the time that it takes."""
