import pytest

from shields.threads import ThreadPool, next_range


@pytest.mark.parametrize(("threads", "count"), [(1, 1), (2, 301), (5, 1003), (4, 3)])
def test_one_thread_can_claim_every_index_and_each_only_once(threads, count):
    shares, claimed = ThreadPool(threads, count, 8)._shares, []
    while some := range(*next_range(shares, threads - 1)):
        claimed += some
    assert sorted(claimed) == list(range(count))
    assert claimed[0] == count * (threads - 1) // threads
