"""Studies built on whole runs: their class, their entropy, their reliability, sweeps and fits."""
