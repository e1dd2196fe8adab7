"""Puts the parts of a run together."""
