"""The ways to solve the scheme's equations: the fast, coupled and reference methods."""
