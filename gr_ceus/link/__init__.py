"""The radio link: frames, pilots, coding, modulation and synchronization."""
