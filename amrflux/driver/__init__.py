"""Puts units on a mesh and advances them in time."""
