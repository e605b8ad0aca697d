from hypothesis import given
from hypothesis import strategies as st

from spbatch.engine.plan.batches import Batches


@given(st.lists(st.floats(0, 5)), st.lists(st.integers(0, 3000), min_size=1))
def test_every_item_is_handed_out_once_however_the_cluster_changes(seconds, sizes):
    batches, taken = Batches(range(len(seconds)), seconds), []
    while batches.count(1):
        taken += batches.take(sizes[len(taken) % len(sizes)])
    assert taken == list(range(len(seconds)))
    assert batches.take(1) == []


def test_a_larger_cluster_gets_longer_tasks_and_still_one_for_every_thread():
    def sizes(threads):
        return [len(batch) for batch in Batches(range(200_000), [0.5] * 200_000).all(threads)]

    assert max(sizes(20)) == 1
    assert 2000 <= len(sizes(2000)) <= 6 * 2000
