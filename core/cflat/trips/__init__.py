"""More than one route at one departure: arrival times, stops, alternatives, avoidance and steps."""
