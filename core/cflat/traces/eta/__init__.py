"""Real trips beside the times that a store gives for them.

`trips` finds them in traces, and `scoring` routes and judges them. `holdout` keeps some out of the
road times, and `calibration` fits the coefficients of `eta` to those.
"""
