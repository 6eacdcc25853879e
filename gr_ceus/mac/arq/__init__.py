"""Automatic repeat request (ARQ): selective retransmission of what did not arrive."""
