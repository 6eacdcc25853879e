"""Messages as they cross a network: GNU Radio's serialized PMTs, and the layouts of feedback.

It needs no GNU Radio, so that the plain loop's feedback is byte for byte that of the blocks.
"""
