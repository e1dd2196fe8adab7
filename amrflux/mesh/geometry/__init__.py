"""Where cells lie, in space and in memory, and how large they are."""
