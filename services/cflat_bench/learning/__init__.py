"""What learning from traces gains on other trips, and what it costs."""
