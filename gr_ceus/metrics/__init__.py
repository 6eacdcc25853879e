"""What measures a run: goodput, delay, the budget of losses, and the monitor's line."""
