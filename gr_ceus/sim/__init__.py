"""The channel simulator that stands in for the radios, and the flowgraphs that use it."""
