"""OSRM's scenarios for the car, run against cflat.

`gherkin` reads their files, `town` draws a scenario's map, and `judge` compares the routes.
"""
