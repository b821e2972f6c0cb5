"""Questions that go beyond one solve: refinement, modes, and the cost of a run."""
