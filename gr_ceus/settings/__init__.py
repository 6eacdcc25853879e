"""How a setting is declared and checked, and the limits on every size."""
