"""What surrounds the package: its installation, the versions that it needs, and the log."""
