"""Live speeds from *probes*: vehicles that report their positions as they drive.

`tails` keeps each vehicle's last fixes, which are matched again with its new ones. `passes` times
the settled stretches against typical traffic, and `consensus` turns several vehicles' into speeds.
"""
