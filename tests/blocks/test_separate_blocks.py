"""The framer, the scheduler and the precoder as blocks of their own, with stock OFDM blocks."""

from gnuradio import digital, fft

from gr_ceus import blocks
from tests.helpers import wait_until


def test_calls_go_unbeamed_beside_a_download(rig):
    """Users 0 and 2 hear the first antenna, and user 1 the second."""
    top, both = rig.top, {"n_tx": 2, "preset": "recommended"}
    framer = blocks.framer(**both, lead_time=0, timeout=5)
    scheduler = blocks.scheduler(2, fairness="proportional")
    precoder = blocks.precoder(2, 2, 256, backoff_db=30)
    source, sink = blocks.traffic_source(traffic="1full+2voice"), blocks.traffic_sink()
    prefixers = [digital.ofdm_cyclic_prefixer(256, 272) for _ in range(2)]
    for antenna, prefixer in enumerate(prefixers):
        modulator = fft.fft_vcc(256, False, [1 / 16] * 256, True)
        top.connect((framer, antenna), (precoder, antenna), modulator, prefixer)
    for user in range(3):
        estimator, decoder = (
            blocks.channel_estimator(user, 1, **both),
            blocks.decoder(user, 1, **both),
        )
        top.connect(prefixers[user % 2], estimator)
        top.connect(prefixers[user % 2], decoder)
        top.msg_connect(estimator, "csi", scheduler, "csi")
        top.msg_connect(decoder, "report", framer, "report")
        top.msg_connect(decoder, "payload", sink, "payload")
    for port, listener in [("request", scheduler), ("backlog", scheduler), ("backlog", source)]:
        top.msg_connect(framer, port, listener, port)
    top.msg_connect(scheduler, "schedule", framer, "schedule")
    top.msg_connect(source, "payload", framer, "payload")
    frames = []
    framer.watch = lambda burst, filled: frames.extend(filled)
    top.start()
    wait_until(lambda: min(sink.intact_by_user[user] for user in range(3)) >= 25)
    granted = sum(len(frame.grants) for frame in frames)
    assert granted >= 40 and sum(1 in frame.header.users for frame in frames) < 5
    assert not sink.counts["rejected"] and framer.status()["repeated"] < sink.intact_by_user[0] / 5
