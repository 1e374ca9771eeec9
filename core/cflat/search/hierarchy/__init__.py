"""A*'s potentials, from a customizable contraction hierarchy.

`ordering` ranks the vertices, and `shortcuts` joins them for that order. Both depend on the turn
graph alone. `customization` then takes any travel times in a fraction of a second: the `typical`
ones at a build, for its `hours`, and the `live` ones after each feed. The result has a `layout`,
which `potentials`, `meeting` and `sweeps` read.
"""
