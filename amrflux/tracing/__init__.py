"""Turns a numpy hook into links of a chain, by calling it with arrays that record what it does."""
