"""Outlines and holes: what the user draws, and the region that it leaves."""
