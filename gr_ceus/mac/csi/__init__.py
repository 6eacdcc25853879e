"""Channel state information (CSI): each user's newest report, and its prediction."""
