"""The replication and the benchmark: what the notebooks call. The solver imports nothing from here."""
