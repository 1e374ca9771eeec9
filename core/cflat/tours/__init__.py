"""The best order in which one vehicle visits its stops."""
