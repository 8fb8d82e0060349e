"""Ensemble task-related component analysis."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rptlib._estimator.base import Freqs, Span
from rptlib.baselines import _linalg as la
from rptlib.baselines._filters import Bands, FilterBank
from rptlib.baselines._templates import TemplateDetector


class TRCA(TemplateDetector):
    r"""Ensemble task-related component analysis (Nakanishi and colleagues, 2018). It needs labels.

    Each target's spatial filter makes its training trials as alike as possible, which takes at
    least two trials a target. With all the filters as the columns of :math:`W`, and
    :math:`\bar Y_m` the mean of target :math:`m`'s trials,

    .. math:: \hat m = \arg\max_m \sum_n w_n \operatorname{corr}(Y W, \bar Y_m W),

    summed over the bands :math:`n` of a filter bank.

    Parameters
    ----------
    freqs, sfreq, tmin, window
        As for `RPTDetector`.
    bands, weights, filter_order
        The filter bank, as for `FBCCA`. With ``bands=None`` there is no filter.
    remove_hum : bool
        As for `CCA`.

    Examples
    --------
    >>> from rptlib.simulate import eeg_trials
    >>> y = [0, 1] * 6
    >>> X = eeg_trials([13, 17], 256, y, phases=[0, 0], amplitude=4, seed=0)
    >>> TRCA([13, 17], 256).fit(X[:8], y[:8]).predict(X[8:]).tolist()
    [0, 1, 0, 1]
    """

    def __init__(
        self,
        freqs: Freqs,
        sfreq: float | None = None,
        *,
        tmin: float = 0.0,
        window: Span = None,
        bands: Bands = 3,
        weights: Sequence[float] | None = None,
        filter_order: int = 2,
        remove_hum: bool = True,
    ) -> None:
        super().__init__(freqs, sfreq, tmin=tmin, window=window)
        self.bands = bands
        self.weights = weights
        self.filter_order = filter_order
        self.remove_hum = remove_hum

    def _make_bank(self) -> FilterBank:
        return FilterBank.several(self)

    def _learn(self, windows: list[NDArray], targets: NDArray) -> None:
        members = self._members(targets)
        # For each band and target: the scatter of the trials' sum, and the sum of their scatters.
        self._repeated = np.array([[la.gram(x[m].sum(axis=0)) for m in members] for x in windows])
        self._total = np.array([[la.gram(x[m]).sum(axis=0) for m in members] for x in windows])

    def _prepare(self, templates: NDArray, band: int, live: NDArray) -> tuple[NDArray, ...]:
        # The filters are found here, so that they can do without a channel that has just died.
        white = la.whiteners(self._total[band] * np.outer(live, live))
        _, filters = la.top_filters(white @ self._repeated[band] @ white.mT, white)
        # Only products of filtered signals count, so a factor with few rows can stand for W.
        filters = np.linalg.qr(filters).R
        return filters, (filters @ templates).reshape(len(templates), -1)

    def _compare(self, x: NDArray, prepared: tuple[NDArray, ...]) -> NDArray:
        filters, expected = prepared
        seen = (filters @ x).reshape(len(x), -1)
        powers = np.vecdot(seen, seen)[:, None], np.vecdot(expected, expected)
        return la.correlation(seen @ expected.T, *powers)
