"""The mathematics on plain arrays: bases, symbols, closures and the fused kernel. No MPI, no PETSc."""
