"""Which frame goes on the air when: in rounds, or back to back."""
