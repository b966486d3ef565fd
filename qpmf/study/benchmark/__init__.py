"""qpmf beside its peers, and step rules beside each other. Needs the `benchmark` extra."""
