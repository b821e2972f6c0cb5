"""Methods for variable coefficients: by transforms while they converge, and otherwise by an assembled matrix."""
