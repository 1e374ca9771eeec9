"""The fleet as its own feed: its positions become live speeds, and move its watched trips."""
