"""Solvers of Poisson's equation for the density on the mesh."""
