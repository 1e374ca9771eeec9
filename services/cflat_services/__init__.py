"""The processes, the Redis client and the command line."""
