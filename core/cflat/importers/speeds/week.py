"""The grid on which speeds are worked: seven days from Monday, in slots of five minutes.

A slot holds a *pace*, in seconds per metre, for entering at the slot's start. Unlike a speed, it
is proportional to the travel time, so it can be averaged and interpolated, and arcs of any length
can share it.
"""

from cflat.graph.period import DAY_S

SLOT_S = 300
HOUR_SLOTS = 3600 // SLOT_S
DAY_SLOTS = DAY_S // SLOT_S
WEEK_SLOTS = 7 * DAY_SLOTS
ALL_DAY = DAY_SLOTS  # one more slot in each day, for a reading without a time

# Sets of days, with a bit for each
WORKDAYS, WEEKEND, EVERY_DAY = 0b0011111, 0b1100000, 0b1111111

KMH_PER_M_S = 3.6
