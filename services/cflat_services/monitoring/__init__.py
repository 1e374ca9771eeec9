"""What a running service tells its operator: metrics, logs, probes, and the audit of answers."""
