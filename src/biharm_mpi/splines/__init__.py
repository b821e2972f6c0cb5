"""The plate's energy, minimised over tensor-product B-splines."""
