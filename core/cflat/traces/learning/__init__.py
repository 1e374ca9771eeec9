"""Travel times from matched traces.

`observing` turns matches into `sums` by road, which are all that is kept. `fitting` makes metrics
of those and the `prior`, by `pooling` and `curves`. `carrying` takes sums to a new map.
"""
