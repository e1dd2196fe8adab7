"""Adaptive mesh refinement for astrophysical gas dynamics."""
