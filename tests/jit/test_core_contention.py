from pdespread.jit.core_contention import Crowding


def test_threads_are_given_up_while_they_queue_for_cores_and_taken_back_after():
    looks = [(0, 5.0), (0.1, 5.01), (0.2, 5.1), (0.9, 5.1), (1.3, 5.1)]
    times, queued = (iter(column) for column in zip(*looks, strict=True))
    is_crowded = Crowding(queued.__next__, times.__next__)
    assert [is_crowded(2) for _ in looks] == [False, False, True, True, False]
