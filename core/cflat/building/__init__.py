"""Making versions: importing a network, planning a build and running it."""
