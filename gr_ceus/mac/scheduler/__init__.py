"""The scheduler: when to choose users, among whom, and with what weights."""
