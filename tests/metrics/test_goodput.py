import pytest

from gr_ceus.metrics.goodput import GoodputCounter


def test_goodput_and_delay_by_user_and_in_all():
    counter = GoodputCounter()
    for i in range(100):
        counter.offer(0, bytes(125), at=i)
    for i in range(100):
        counter.deliver(0, bytes(125), at=i + (i + 1) / 1000)
    counter.deliver(1, bytes(2500), at=5.0)
    assert counter.figures(2.0, 1e4, user=0) == pytest.approx(
        {"goodput": 5, "goodput_mbps": 0.05}
        | {"delay_median_ms": 50, "delay_p95_ms": 95, "delay_p99_ms": 99},
        rel=0.003,
    )
    assert counter.figures(2.0, 1e4, user=1)["delay_median_ms"] is None
    assert counter.figures(2.0, 1e4)["goodput"] == 6
