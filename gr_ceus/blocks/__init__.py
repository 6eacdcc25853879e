"""The GNU Radio blocks. Every argument has a default, as an Embedded Python Block requires."""

from gr_ceus.host.installation import require_gnuradio

require_gnuradio()

from gr_ceus.blocks.byte_stream import byte_sink, byte_source
from gr_ceus.blocks.channel_estimator import channel_estimator
from gr_ceus.blocks.clip_counter import clip_counter
from gr_ceus.blocks.dashboard import dashboard
from gr_ceus.blocks.decoder import decoder
from gr_ceus.blocks.feedback import feedback_sink, feedback_source
from gr_ceus.blocks.framer import framer
from gr_ceus.blocks.goodput_meter import goodput_meter
from gr_ceus.blocks.ip import ip_gateway, ip_user
from gr_ceus.blocks.monitor import monitor
from gr_ceus.blocks.precoder import precoder
from gr_ceus.blocks.predictor import predictor
from gr_ceus.blocks.receiver import receiver
from gr_ceus.blocks.recorder import recorder
from gr_ceus.blocks.schedule_probe import schedule_probe
from gr_ceus.blocks.scheduler import scheduler
from gr_ceus.blocks.stream_router import stream_router
from gr_ceus.blocks.traffic import traffic_sink, traffic_source
from gr_ceus.blocks.transmitter import transmitter

__all__ = [
    "byte_sink",
    "byte_source",
    "channel_estimator",
    "clip_counter",
    "dashboard",
    "decoder",
    "feedback_sink",
    "feedback_source",
    "framer",
    "goodput_meter",
    "ip_gateway",
    "ip_user",
    "monitor",
    "precoder",
    "predictor",
    "receiver",
    "recorder",
    "schedule_probe",
    "scheduler",
    "stream_router",
    "traffic_sink",
    "traffic_source",
    "transmitter",
]
