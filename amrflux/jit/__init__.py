"""All that touches numba's internals: the vector types, the cache, threads and specialisation."""
