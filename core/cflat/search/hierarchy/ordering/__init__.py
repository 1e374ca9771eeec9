"""The order in which a hierarchy contracts the vertices. It depends on the turn graph alone.

`reduction` takes out the vertices of low degree, and `dissection` splits the rest again and again.
`separators` finds where to split, with `coarsening` for large cells and `flow_cutter` for the cuts.
"""
