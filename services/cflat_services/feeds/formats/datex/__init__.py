"""DATEX II, Europe's standard: situations in versions 2 and 3, and TomTom's flow.

Countries profile and extend it differently, so elements are found by name and not by schema.
"""
