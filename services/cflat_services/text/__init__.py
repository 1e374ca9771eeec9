"""Text from people and for people, as both the commands and the feeds need it."""
