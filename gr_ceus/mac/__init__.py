"""Medium access control (MAC) of the MU-MIMO downlink: all that has state over time.

It knows no GNU Radio, and is handed the time. Start at `transmitter.py`.
"""
