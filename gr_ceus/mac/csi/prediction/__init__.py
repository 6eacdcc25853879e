"""Predicts each user's channel from its past estimates alone. See docs/prediction.md."""

from gr_ceus.mac.csi.prediction.predictor import Predictor, warm_up
from gr_ceus.mac.csi.prediction.track import Arrival

__all__ = ["Arrival", "Predictor", "warm_up"]
