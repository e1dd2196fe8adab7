"""Chooses a step and takes it."""
