"""Finds setups and units, and works out a run's parameters and variables."""
