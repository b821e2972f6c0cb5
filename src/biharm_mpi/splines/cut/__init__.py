"""Shapes on the splines of their box: integrals over cut cells, edges by Nitsche's method, and slivers."""
