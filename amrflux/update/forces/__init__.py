"""The work that forces do, and its budget."""
