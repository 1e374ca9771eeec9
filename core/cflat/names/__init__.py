"""Streets, crossings, addresses and places by name: comparing names, and the gazetteer."""
