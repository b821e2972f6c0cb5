"""The solver, which chooses a discretisation and runs it."""
