"""Scripts for those who work on gr-ceus."""
