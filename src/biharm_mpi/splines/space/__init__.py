"""The splines themselves: knots, bases, their coefficients over the ranks, and the fields that they make."""
