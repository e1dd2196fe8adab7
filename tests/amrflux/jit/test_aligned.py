"""The arrays that kernels work in, which may share a page of memory."""

import gc
import weakref

import numpy as np

from amrflux.kernels._scratch import aligned


def test_arrays_of_every_size_are_zero_aligned_and_apart():
    lengths = [1, 7, 1000, 2**17 - 16, 2**17, 100_001, 100_001, 2**18, 2**19 - 17, 2**19, 9]
    arrays = []
    for mark, length in enumerate(lengths, 1):
        array = aligned(length)
        assert array.shape == (length,)
        assert array.ctypes.data % 64 == 0
        assert not array.any()
        np.lib.stride_tricks.as_strided(array, (length + 8,))[:] = mark  # a vector past the end
        arrays.append(array)
    assert all((array == mark).all() for mark, array in enumerate(arrays, 1))


def test_a_page_is_freed_with_its_arrays():
    pages = [weakref.ref(aligned(100_000).base) for _ in range(10)]
    gc.collect()
    assert [page() is None for page in pages[2:8]] == [True] * 6
