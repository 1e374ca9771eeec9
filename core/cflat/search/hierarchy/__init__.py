"""Lower bounds for the exact search, from contraction hierarchies of the edges' least times.

After Strasser and Zeitz's CH-Potentials. A hierarchy gives the least time from any vertex to the
destination, which steers A*. No disruption makes a road quicker than its best, so the bounds hold
under any traffic.
"""
