"""Every item of a threaded call is done once, whether the workers are busy, asleep or gone."""

import multiprocessing
import time

import numpy as np
import pytest

from amrflux.jit.threads import set_threads, thread_count
from amrflux.kernels import threaded


@threaded
def tick(item, thread, counts, parts):
    counts[item] += 1
    parts[item] = thread


@pytest.fixture(autouse=True)
def usual_threads():
    usual = thread_count()
    yield
    set_threads(usual)


def call(threads, count):
    set_threads(threads)
    counts, parts = np.zeros((2, count + 1), np.int64)
    tick(count, counts, parts)
    expected = np.repeat(np.arange(threads), np.diff(count * np.arange(threads + 1) // threads))
    return counts.tolist() == [1] * count + [0] and (count < 2 or (parts[:-1] == expected).all())


def test_each_item_is_done_once_and_in_its_own_part():
    random = np.random.default_rng(5)
    for _ in range(3000):
        assert call(
            int(random.integers(1, 6)), int(random.integers(0, 2 ** random.integers(1, 15)))
        )
        if random.random() < 0.03:  # about as long as a worker stays awake
            time.sleep(random.uniform(0, 4e-3))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_process_gets_workers_of_its_own():
    assert call(3, 1000)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(call, (3, 1000)).get(60)


def test_disabling_numba_is_refused_in_words(python, tmp_path):
    status, text = python("-m", "amrflux", "run", "sod", cwd=tmp_path, NUMBA_DISABLE_JIT=1)
    assert status == 2 and "NUMBA_DISABLE_JIT is set" in text and "Traceback" not in text


def test_the_board_outlives_pythons_hold_on_it(python):
    """Python drops its objects as it exits, when a worker may not yet be asleep."""
    script = (
        "import weakref; from amrflux.jit.workers import workers; "
        "board = weakref.ref(workers._words); del workers._words; assert board() is not None"
    )
    python.output("-c", script)
