"""Time qpmf against other solvers, and compare step rules in it. This needs the `benchmark` extra."""
