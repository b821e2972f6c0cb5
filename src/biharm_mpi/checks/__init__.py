"""Reasons to doubt an answer: a coarse grid, data that disagree at a corner, resonance and buckling."""
