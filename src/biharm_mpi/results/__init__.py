"""The solution, the fields derived from it, result files and plots."""
