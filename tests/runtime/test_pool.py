import os
import threading
import time

import pytest
from threadpoolctl import threadpool_info

from denoise_cli.runtime.limits import usable_cores
from denoise_cli.runtime.pool import cores, parallel_map


@pytest.mark.parametrize("jobs", [1, 2, 5])
def test_nested_maps_keep_their_order_and_share_one_budget(jobs):
    threads = set()

    def leaf(pair):
        threads.add(threading.get_ident())
        time.sleep(0.001)
        return pair

    with cores(jobs):
        result = parallel_map(
            lambda row: parallel_map(leaf, [(row, column) for column in range(6)]), range(4)
        )
    assert result == [[(row, column) for column in range(6)] for row in range(4)]
    assert len(threads) <= jobs


def test_idle_threads_help_with_the_tiles_of_a_single_file():
    meeting = threading.Barrier(3, timeout=30)
    with cores(3):
        (places,) = parallel_map(lambda _: parallel_map(lambda _: meeting.wait(), range(3)), ["file"])
    assert sorted(places) == [0, 1, 2]


def test_an_error_stops_the_batch_but_not_the_pool():
    started = []

    def work(item):
        started.append(item)
        time.sleep(0.001)
        return 1 / item

    with cores(2):
        with pytest.raises(ZeroDivisionError):
            parallel_map(work, range(1000))
        assert len(started) < 1000
        assert parallel_map(work, [1, 2]) == [1, 0.5]


def test_an_interrupt_leaves_no_thread_and_no_pinning_behind():
    def work(_):
        time.sleep(0.002)
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        parallel_map(time.sleep, [0.01] * 100_000)

    threads, available = threading.active_count(), usable_cores()
    with pytest.raises(KeyboardInterrupt), cores(2):
        parallel_map(work, range(4))
    assert (threading.active_count(), usable_cores()) == (threads, available)


def test_progress_reaches_one():
    shares = []
    parallel_map(str, range(7), shares.append)
    assert max(shares) == 1 and len(shares) == 7


def test_blas_has_one_thread_inside_and_its_own_count_after():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]]

    with cores(1):
        pass
    before = counts()
    with cores(os.cpu_count()):
        assert counts() == [1] * len(before)
    assert counts() == before
