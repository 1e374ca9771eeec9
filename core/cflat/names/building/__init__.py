"""From a map and its features to the gazetteer's tables.

`towns` says which town and district a position is in. `streets` joins the ways of one name that
lie together, and finds each house's. `index` makes the names searchable, and `tables` joins the
steps. Positions are points in space, in metres, so that no step minds where on the globe it is.
"""
