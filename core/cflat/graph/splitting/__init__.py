"""Rules on which road may follow which, built into the turn graph so that no search need know them.

A junction gets a vertex for each distinct thing that a driver who arrives there may no longer do,
or must pay for a turn, and a vertex has edges only for the links that remain. The first stands for
a trip that starts there, and has all its links for free.

Private roads make two exceptions. A trip that starts on one may do more than a trip that starts at
the junction before it, so its edge leaves a vertex that nothing enters. And an edge whose link may
be entered but not left leads back to its own tail.
"""
