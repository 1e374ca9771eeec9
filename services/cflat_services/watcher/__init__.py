"""Watched trips, whose apps hear of it when traffic changes their route or the time at a stop.

A worker answers the request and puts a `Watch` into `watches`, in one step. The `service`
keeps a `Fleet` of them in memory, whose `index` says which ones a change concerns: those that drive
on the changed arcs, and those that the arcs keep from a better way (`obstacles`). A vehicle's
`whereabouts` come from the clock, or from `following` its positions. `review` decides what an app
is then told, and `causes` says why. The `archive` keeps the trips in the store.
"""
