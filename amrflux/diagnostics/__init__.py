"""Measures the state in memory."""
