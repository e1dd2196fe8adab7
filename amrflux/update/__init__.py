"""The kernels of the conservative update, and what keeps its result physical."""
