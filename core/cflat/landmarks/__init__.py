"""Choosing the landmarks."""
