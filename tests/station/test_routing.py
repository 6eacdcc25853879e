from gr_ceus.station.routing import Dealer


def dealer_of(stream_users):
    dealer = Dealer(n_users=3, packet_len=10, patience=1.0)
    dealer.serve(stream_users)
    return dealer


def deal(dealer, now, waiting, ended=(False,) * 3):
    dealer.observe(waiting, ended, now)
    return dealer.deal(5, now)


def test_only_served_users_are_dealt_and_by_their_number_of_streams():
    assert deal(dealer_of([]), 0, [99, 99, 99]) is None
    assert deal(dealer_of([2, 0, 2, 7]), 0, [99, 99, 99]) == (4, {2: 20, 0: 10})


def test_a_slow_user_is_awaited_once_and_again_only_after_it_was_ahead():
    dealer = dealer_of([0, 1])
    assert deal(dealer, 0, [99, 0, 0]) is deal(dealer, 0.9, [99, 4, 0]) is None
    assert deal(dealer, 1.0, [99, 6, 0]) == (5, {0: 10})
    assert deal(dealer, 1.1, [99, 12, 0]) == (1, {0: 10, 1: 10})
    assert deal(dealer, 1.2, [99, 2, 0]) == (5, {0: 10})
    assert deal(dealer, 1.3, [99, 20, 0]) == (2, {0: 10, 1: 10})
    assert deal(dealer, 1.4, [99, 0, 0]) is None


def test_a_short_packet_goes_when_its_source_pauses_or_ends():
    dealer = dealer_of([0])
    assert deal(dealer, 0, [3, 0, 0]) is deal(dealer, 0.9, [4, 0, 0]) is None
    assert deal(dealer, 1.5, [4, 0, 0]) is None
    assert deal(dealer, 2.0, [4, 0, 0]) == (1, {0: 4})
    assert deal(dealer, 2.1, [7, 0, 0], [True, False, False]) == (1, {0: 7})
    assert dealer.is_finished(served_only=True) and not dealer.is_finished(served_only=False)


def test_a_user_has_data_until_it_has_been_empty_for_a_while():
    dealer = dealer_of([0])
    deal(dealer, 10, [10, 5, 0])
    assert dealer.with_data(10.5) == {0, 1} and dealer.with_data(11) == {1}
