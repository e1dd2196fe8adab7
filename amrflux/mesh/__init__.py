"""The block tree, its geometry, and the movement of data between blocks."""
