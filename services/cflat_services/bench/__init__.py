"""Measurements of speed and accuracy on any store."""
