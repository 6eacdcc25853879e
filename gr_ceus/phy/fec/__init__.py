"""Forward error correction: 5G NR's LDPC codes on QAM."""

from gr_ceus.phy.fec.codecs import Codec
from gr_ceus.phy.fec.mcs import MCS_TABLE, Mcs, choose_mcs, codec, warm_up

__all__ = ["MCS_TABLE", "Codec", "Mcs", "choose_mcs", "codec", "warm_up"]
