"""PETSc and SLEPc: options, shell operators, and iterations whose convergence is checked."""
