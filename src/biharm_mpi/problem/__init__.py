"""What the user states: box, faces, equation, data and files. Nothing here needs MPI or PETSc."""
