"""A whole cell that carries IP in real time, with a network namespace for each of its hosts."""
