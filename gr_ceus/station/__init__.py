"""The base station's state over time. It knows no GNU Radio, and is handed the time."""
