"""`cflat compile`: every kernel, for every type of argument that it will be given."""
