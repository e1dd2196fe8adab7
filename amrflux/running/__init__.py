"""Runs from start to end: the loop, restarts, and what the user is told."""
