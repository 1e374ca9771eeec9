"""Conditional tags, like `hgv:conditional=no @ (22:00-06:00 AND weight>7.5)`.

`syntax` and `hours` read a value, and `cases` turns an element's tags into the plain tags that it
has at each time. Those are judged like any others. `judge` then keeps the best verdict for the
metric, and makes timed rules of the rest.
"""
