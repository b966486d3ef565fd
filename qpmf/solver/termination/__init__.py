"""The checks behind the statuses "optimal", "infeasible" and "unbounded".

Optimality
    optimality.py     tests the KKT conditions and the duality gap.
    magnitudes.py     measures the scale of the problem, which sets the units of the tolerance.
    roundoff.py       bounds the rounding error that the test must allow.

Infeasibility and unboundedness
    divergence.py     detects iterates that diverge.
    borderline.py     detects a point that passed the test although the problem may have no optimum.
    certificates.py   searches for a certificate in either case, or after a stall.
    infeasibility.py  finds and checks Farkas certificates, which iis.py reduces to few constraints.
    unboundedness.py  finds and checks recession directions.
    projection.py     refines an approximate certificate until it holds to rounding error.

Either kind of certificate is a vector w with M w = 0, for some matrix M made from the data. Each entry of M w
is a sum, and it must vanish relative to its own terms: |M w| ≤ CERTIFICATE_RTOL·|M||w|. The certificate is
then exact for data within a relative CERTIFICATE_RTOL of the user's, entry by entry, in any units. A bound on
‖M w‖ would not be enough: it would also declare a problem infeasible if its feasible points were all large.
"""
