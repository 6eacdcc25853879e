"""The closed loop: flowgraphs that join a transmitter, the air and its users."""
