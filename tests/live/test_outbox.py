from plumbline_slam.live.outbox import MIN_KEPT, Outbox


def filled(count, max_bytes=None, size=10):
    outbox = Outbox(max_bytes)
    for number in range(count):
        outbox.add(f"item {number}", size)
    return outbox


def numbers(outbox, now):
    due = outbox.due(now)
    assert [item for _, item in due] == [f"item {number}" for number, _ in due]
    return [number for number, _ in due]


def test_four_are_on_their_way_and_each_receipt_makes_room():
    outbox = filled(7)
    assert numbers(outbox, 0.0) == [0, 1, 2, 3]
    assert numbers(outbox, 0.1) == []
    outbox.acknowledge(2)
    assert numbers(outbox, 0.2) == [4, 5]
    outbox.acknowledge(6)
    assert numbers(outbox, 0.3) == [6]
    outbox.acknowledge(7)
    assert numbers(outbox, 100.0) == []


def test_the_wait_before_sending_again_doubles_to_a_limit_and_a_receipt_resets_it():
    outbox, tick = filled(2), 0.125
    times = [step * tick for step in range(200) if numbers(outbox, step * tick) == [0, 1]]
    assert times == [0, 1 + tick, 3 + 2 * tick, 7 + 3 * tick, 15 + 4 * tick, 23 + 5 * tick]
    outbox.acknowledge(1)
    assert [numbers(outbox, now) for now in (30.0, 30.9, 31.1)] == [[], [], [1]]


def test_a_late_or_impossible_receipt_changes_nothing():
    outbox = filled(6)
    outbox.acknowledge(3)
    outbox.acknowledge(1)
    outbox.acknowledge(7)
    assert outbox.acknowledged == 3
    assert numbers(outbox, 0.0) == [3, 4, 5]


def test_only_a_backlog_serves_a_new_receiver():
    with_backlog, without = filled(3, max_bytes=1000), filled(3)
    for outbox in (with_backlog, without):
        outbox.acknowledge(3)
        outbox.rewind()
    assert (with_backlog.has_gap, numbers(with_backlog, 0.0)) == (False, [0, 1, 2])
    assert (without.has_gap, numbers(without, 0.0)) == (True, [])


def test_a_full_backlog_forgets_the_oldest():
    outbox = filled(30, max_bytes=200)
    outbox.acknowledge(9)
    assert (outbox.has_gap, numbers(outbox, 0.0)) == (True, [])
    outbox.acknowledge(10)
    assert (outbox.has_gap, numbers(outbox, 0.0)) == (False, [10, 11, 12, 13])


def test_a_tiny_backlog_still_keeps_some():
    assert not filled(MIN_KEPT, max_bytes=1).has_gap
    assert filled(MIN_KEPT + 1, max_bytes=1).has_gap
