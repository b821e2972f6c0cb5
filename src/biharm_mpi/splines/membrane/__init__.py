"""The plate in its own plane: the forces that go around holes, and the stretching that a large deflection causes."""
