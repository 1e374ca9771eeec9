"""Rules on which road may follow which, built into the turn graph so that no search need know them.

A junction gets a vertex for each distinct thing that a driver who arrives there may no longer do,
or must pay for a turn, and a vertex has edges only for the links that remain. The first stands for
a trip that starts there, and has all its links for free.
"""
