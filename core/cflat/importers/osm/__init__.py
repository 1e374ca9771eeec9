"""OpenStreetMap, read once for several vehicles.

`source` recognises a file, `elements` draws its nodes, ways and relations, and `columns` holds
them. `rules` says what their tags mean under a `profile`. `streets` lays the arcs that the vehicles
share, and `ways` packs what is stored of them. For each vehicle, `passage` says where it may go,
`restrictions` how it may turn, and `travel` how long that takes. `features` lists addresses and
named places. `reader` joins the steps, and `census` counts beforehand what they will meet.
"""

DEFAULT_VEHICLE = "car"
BUILT_IN_VEHICLES = (DEFAULT_VEHICLE, "van", "truck")
