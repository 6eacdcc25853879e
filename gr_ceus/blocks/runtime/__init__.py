"""What makes Python blocks safe and fast, and what several blocks share."""
