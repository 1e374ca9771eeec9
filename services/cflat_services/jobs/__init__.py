"""The builders' jobs: what they ask for, and how they travel on RQ."""
