"""Values on a grid: expressions, functions, arrays and text grids. Nothing here needs MPI or PETSc."""
