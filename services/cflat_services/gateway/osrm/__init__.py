"""OSRM's `route`, `table` and `nearest`, so that its clients need only another URL.

A URL is first read into the JSON that OSRM takes by POST. From there on both are one: `options.py`
checks it, and a service's module turns it into our request, and our reply into OSRM's.
"""
