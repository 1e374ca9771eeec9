"""GPS traces: the roads that they drove, and what they say of travel times."""
