"""The evidence behind "optimal", "infeasible" and "unbounded".

The first is the test of optimality.py, with the units of magnitudes.py and the allowance of roundoff.py.

A certificate of either of the last two is a vector w for which some sums M w vanish. Each sum must vanish
relative to its own terms, so the certificate is exact for data within CERTIFICATE_RTOL of the user's, entry
by entry, in any units. A bound on ‖M w‖ would not do: it also condemns a feasible problem whose points are
all large.
"""
