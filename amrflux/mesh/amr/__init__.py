"""Moves data between blocks, levels and ranks."""
