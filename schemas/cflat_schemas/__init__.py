"""The messages that apps and services exchange."""
