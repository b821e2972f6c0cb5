"""Steady incompressible flows on the splines: their equations, their pressure and their forces."""
