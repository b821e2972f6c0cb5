"""The paper's augmented compact scheme, as a discretisation."""
