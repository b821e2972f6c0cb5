"""Flows on the compact scheme: Stokes flow, and flow in time, of a uniform fluid in a box."""
