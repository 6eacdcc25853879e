"""What waits for each user: flows, priorities and lifetimes. ARQ numbers what leaves here."""
