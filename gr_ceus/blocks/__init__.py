"""The GNU Radio blocks. Every argument has a default, as an Embedded Python Block requires."""

from gr_ceus.installation import require_gnuradio

require_gnuradio()

from gr_ceus.blocks.channel_estimator import channel_estimator
from gr_ceus.blocks.clip_counter import clip_counter
from gr_ceus.blocks.decoder import decoder
from gr_ceus.blocks.framer import framer
from gr_ceus.blocks.precoder import precoder
from gr_ceus.blocks.receiver import receiver
from gr_ceus.blocks.schedule_probe import schedule_probe
from gr_ceus.blocks.scheduler import scheduler
from gr_ceus.blocks.traffic import traffic_sink, traffic_source
from gr_ceus.blocks.transmitter import transmitter

__all__ = [
    "channel_estimator",
    "clip_counter",
    "decoder",
    "framer",
    "precoder",
    "receiver",
    "schedule_probe",
    "scheduler",
    "traffic_sink",
    "traffic_source",
    "transmitter",
]
