"""A reader for each kind of channel file. `detect` chooses among them."""
