"""The periods over which typical traffic repeats. A week starts on Monday at 00:00."""

DAY_S = 86_400
WEEK_S = 7 * DAY_S
