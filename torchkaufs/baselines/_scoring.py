"""What the baselines share: each scores the features, and the best k are read out."""

from abc import abstractmethod

from torch import Tensor

from .._fitting.ranking import select
from .._input.data import Data
from .._selectors.base import BaseSelector, Choice


class ScoringSelector(BaseSelector):
    @abstractmethod
    def _score(self, data: Data, k: int) -> Tensor:
        """One score for each feature."""

    def _choose(self, data: Data, k: int, shared: None) -> Choice:
        scores = self._score(data, k)
        if not scores.isfinite().all():
            raise ValueError(
                f"{type(self).__name__} overflowed on this data. "
                "Scale the data down or pass dtype=torch.float64."
            )
        selected, scores = select(data.standardized, scores, data.status, k)
        return Choice(selected, scores, {})
