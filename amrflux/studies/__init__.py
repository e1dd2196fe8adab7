"""Refinement studies: ladders of runs, and how their results converge."""
