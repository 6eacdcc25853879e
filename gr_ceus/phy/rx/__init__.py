"""The receive side: synchronization, channel estimation and equalization."""
