"""Answering trips: exactly by time-dependent Dijkstra, or fast by CFCA."""
