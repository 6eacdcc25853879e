"""A run in one HDF5 file: its writer and its reader. See docs/recording.md."""

from gr_ceus.recording.layout import Dropped, Rated
from gr_ceus.recording.reader import Recording
from gr_ceus.recording.writer import Writer

__all__ = ["Dropped", "Rated", "Recording", "Writer"]
