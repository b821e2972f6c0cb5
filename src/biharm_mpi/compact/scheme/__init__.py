"""The scheme's formulas on plain arrays: bases, symbols, closures and the compiled loops. No MPI, no PETSc."""
