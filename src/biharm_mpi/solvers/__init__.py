"""PETSc shells and Krylov set-up: the fast, coupled and reference methods, and what is built on them."""
