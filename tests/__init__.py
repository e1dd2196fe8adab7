"""A regular package, so that a stray top-level `tests` among installed packages cannot hide it."""
