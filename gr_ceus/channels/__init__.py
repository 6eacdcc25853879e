"""Fading models and channel files."""

from gr_ceus.channels.files import read_channels
from gr_ceus.channels.model import Channel, ChannelOptions, open_channel

__all__ = ["Channel", "ChannelOptions", "open_channel", "read_channels"]
