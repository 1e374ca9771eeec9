"""Live traffic: disruptions, the overlay that prices them, and the landmarks they affect."""
