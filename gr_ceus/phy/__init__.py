"""The physical layer (PHY): the resource grid, `fec`, and the sides `tx` and `rx`."""
