"""The transmit side: code blocks into resource grids, and those into samples."""
