"""OpenLR location references: reading them, and finding their roads on our own map."""
