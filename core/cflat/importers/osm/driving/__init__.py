"""How a map is driven: on which side, how fast, and with what waits and turn costs."""
