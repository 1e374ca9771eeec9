"""The gateway translates HTTP to the queue. It keeps nothing, so any number may run.

`app.py` puts the parts together, and `relay.py` carries each question to a worker.
"""
