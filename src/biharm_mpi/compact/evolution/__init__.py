"""The compact scheme in time, and for steady nonlinear problems: one module for each semi-discrete equation."""
