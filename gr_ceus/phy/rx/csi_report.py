"""A sounding as the channel to feed back: whitened, so that the scheduler sees the interference."""

import numpy as np

from gr_ceus.numerics.batched import adjoint, energy
from gr_ceus.phy.rx.covariance import Colour, nearest_subband
from gr_ceus.phy.rx.preamble import Sounding

_MISFIT = 0.3  # mean squared, of a whitened covariance from the identity


class Whitening:
    """Holds one whitener while it fits, as each change looks like motion to a predictor."""

    def __init__(self) -> None:
        self._held: Colour | None = None

    def split(self, sounding: Sounding, n_subbands: int) -> tuple[Sounding, np.ndarray | None]:
        """The sounding behind the band's usual whitener, and what each subband needs on top.

        The first is still smooth over the band. The second is (subband, rx, rx), or None.
        """
        held, colour = self._held, sounding.colour
        if not (held and colour and self._fits(held, colour)):
            self._held = held = colour
        if not held:
            return sounding, None
        gains = np.tensordot(held.mean_whitener, sounding.gains, 1)
        rest = held.whiteners @ np.linalg.inv(held.mean_whitener)
        is_flat = np.allclose(rest, np.eye(len(gains)), atol=0.1)
        whitened = sounding._replace(gains=gains, noise_var=held.noise_var)
        if is_flat:
            return whitened, None
        if n_subbands < len(rest):  # the mean of a subband, as its matrix stands for all of it
            subbands = nearest_subband(len(rest), n_subbands)
            return whitened, np.array([rest[subbands == i].mean(axis=0) for i in range(n_subbands)])
        return whitened, rest[nearest_subband(n_subbands, len(rest))]

    @staticmethod
    def _fits(held: Colour, colour: Colour) -> bool:
        covariance = colour.covariance * (colour.noise_var / held.noise_var)
        whitened = held.whiteners @ covariance @ adjoint(held.whiteners)
        misfit = whitened - np.eye(whitened.shape[1])
        has_cleared = np.einsum("kaa->ka", whitened).real.min() < 0.2
        return energy(misfit) < _MISFIT * misfit[:, 0].size and not has_cleared
