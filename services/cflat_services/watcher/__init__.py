"""Watched trips, whose apps hear of it when traffic changes their route or arrival.

A worker answers the request and puts a `Watch` into `watches`, in one step. The `service`
keeps a `Fleet` of them in memory, whose `index` says which ones a change concerns: those that drive
on the changed arcs, and those that the arcs keep from a better way (`obstacles`). `review` decides
what an app is then told, from its vehicle's `whereabouts` by the clock or by `following` its positions,
and `causes` says why. The `archive` keeps the trips in the store.
"""
