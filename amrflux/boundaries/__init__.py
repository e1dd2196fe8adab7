"""Fills the guard cells beyond the domain's sides."""
