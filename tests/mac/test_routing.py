from gr_ceus.mac.scheduler.routing import PacketAllocator


def dealer_of(stream_users):
    allocator = PacketAllocator(n_users=3, packet_len=10, patience=1.0)
    allocator.serve(stream_users)
    return allocator


def allocate(allocator, now, waiting, ended=(False,) * 3):
    allocator.observe(waiting, ended, now)
    return allocator.allocate(5, now)


def test_only_served_users_are_dealt_and_by_their_number_of_streams():
    assert allocate(dealer_of([]), 0, [99, 99, 99]) is None
    assert allocate(dealer_of([2, 0, 2, 7]), 0, [99, 99, 99]) == (4, {2: 20, 0: 10})


def test_a_slow_user_is_awaited_once_and_again_only_after_it_was_ahead():
    allocator = dealer_of([0, 1])
    assert allocate(allocator, 0, [99, 0, 0]) is allocate(allocator, 0.9, [99, 4, 0]) is None
    assert allocate(allocator, 1.0, [99, 6, 0]) == (5, {0: 10})
    assert allocate(allocator, 1.1, [99, 12, 0]) == (1, {0: 10, 1: 10})
    assert allocate(allocator, 1.2, [99, 2, 0]) == (5, {0: 10})
    assert allocate(allocator, 1.3, [99, 20, 0]) == (2, {0: 10, 1: 10})
    assert allocate(allocator, 1.4, [99, 0, 0]) is None


def test_a_short_packet_goes_when_its_source_pauses_or_ends():
    allocator = dealer_of([0])
    assert allocate(allocator, 0, [3, 0, 0]) is allocate(allocator, 0.9, [4, 0, 0]) is None
    assert allocate(allocator, 1.5, [4, 0, 0]) is None
    assert allocate(allocator, 2.0, [4, 0, 0]) == (1, {0: 4})
    assert allocate(allocator, 2.1, [7, 0, 0], [True, False, False]) == (1, {0: 7})
    assert allocator.is_finished(served_only=True) and not allocator.is_finished(served_only=False)


def test_a_user_has_data_until_it_has_been_empty_for_a_while():
    allocator = dealer_of([0])
    allocate(allocator, 10, [10, 5, 0])
    assert allocator.with_data(10.5) == {0, 1} and allocator.with_data(11) == {1}
