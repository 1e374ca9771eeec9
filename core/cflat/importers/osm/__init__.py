"""OpenStreetMap, read for a car.

`source` recognises a file, and `elements` draws its nodes, ways and relations. `rules` says what
their tags mean under a `profile`. `arcs` and `restrictions` turn that into a network, and `reader`
joins the steps.
"""
