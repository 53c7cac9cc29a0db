"""The `fepi` command: `lab`, `report` and `check`."""
