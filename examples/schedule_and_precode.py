import time

from gnuradio import blocks, gr

from gr_ceus import blocks as ceus
from gr_ceus.messages import read_schedule, write_estimate

top, antennas = gr.top_block(), [blocks.vector_sink_c(), blocks.vector_sink_c()]
scheduler, precoder = ceus.scheduler(n_tx=2, mode="round"), ceus.precoder(n_tx=2, backoff_db=30)
for user, h in enumerate([[1, 0.1], [0.9, 0.2], [0.1j, 0.8]]):  # users 0 and 1 are nearly alike
    estimates = blocks.message_strobe(write_estimate(user, [h]), 100)
    top.msg_connect(estimates, "strobe", scheduler, "csi")
top.msg_connect(scheduler, "schedule", precoder, "schedule")
for k, antenna in enumerate(antennas):  # stream k in, antenna k out
    top.connect(blocks.vector_source_c([1], True), blocks.throttle(8, 1e4), (precoder, k), antenna)
top.start()
while not antennas[0].tags():
    time.sleep(0.1)
top.stop()
top.wait()
print(read_schedule(antennas[0].tags()[0].value).users)  # [0 2]
