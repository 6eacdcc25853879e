"""Loads an HDF5 dataset, unless its compressed chunks would unpack past the limit."""

import math

import h5py
import numpy as np

from gr_ceus.channels.formats.packing import past_the_limit
from gr_ceus.settings import limits


def loaded(dataset: h5py.Dataset) -> np.ndarray:
    """A chunk is inflated whole, even where it reaches far beyond the array."""
    shape = dataset.shape or ()
    whole_chunks = [
        -(-n // step) * step for n, step in zip(shape, dataset.chunks or (), strict=False)
    ]
    values = math.prod(shape)
    padding = math.prod(whole_chunks) - values
    if max(values, padding) * dataset.dtype.itemsize > limits.MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{dataset.name} {shape}, in chunks of {dataset.chunks or shape}, holds "
            f"{past_the_limit(limits.MAX_UNPACKED_BYTES)}"
        )
    return dataset[...]
