"""The learner's safeguards, each alone: their loss seldom shows in a simulation's accuracy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rptlib import AdaptiveRPTDetector
from rptlib.detectors._learning import innovation, learner
from rptlib.detectors._learning.phases import PhaseWatch
from rptlib.detectors._learning.subspace import Subspaces
from rptlib.detectors._learning.trust import Outcome, Record
from rptlib.exceptions import DeadChannelWarning
from rptlib.simulate import eeg_trials

FREQS, PHASES = [9.25, 9.75, 10.25, 10.75], np.pi / 2 * np.arange(4)
SCREEN = {"refresh": 60, "waveform": "square"}


def simulated(y):
    options = {"duration": 1.2, "n_channels": 3, "amplitude": 4, "seed": 2, **SCREEN}
    X = eeg_trials(FREQS, 250, [*[-1] * 6, *y], phases=PHASES, **options)
    return X[:6], X[6:]


def make(**options):
    options = {"phases": PHASES, "window": (0.14, 0.64), **SCREEN, **options}
    return AdaptiveRPTDetector(FREQS, 250, **options)


@pytest.fixture(scope="module")
def stimulus():
    return make().fit(noise=simulated([0])[0])._tutor.stimulus


def test_loading_and_saving_again_loses_nothing(tmp_path):
    noise, X = simulated([0, 2, 1, 3] * 2)
    make().fit(X, noise=noise).save(tmp_path / "first")
    AdaptiveRPTDetector.load(tmp_path / "first").save(tmp_path / "second")
    with np.load(tmp_path / "first") as first, np.load(tmp_path / "second") as second:
        assert sorted(first) == sorted(second)
        for name in first:
            assert_array_equal(second[name], first[name], err_msg=name)


def test_a_labelled_trial_tells_of_its_own_targets_phase_alone(stimulus):
    noise, X = simulated([1] * 6)
    detector = make(use_labels=True, window=(0.14, 0.34)).fit(X, [1] * 6, noise=noise)
    moved = np.abs(detector._tutor.learner.watch.lags - PhaseWatch(stimulus).lags).max(axis=1)
    assert_array_equal(moved > 1e-9, [False, True, False, False])


def test_forecasts_do_not_pile_up_and_dropping_them_changes_no_score(monkeypatch):
    monkeypatch.setattr(learner, "_WINDOWS", 2)
    noise, X = simulated([0, 2, 1, 3])
    detector = make().fit(X, noise=noise)
    before = detector.decision_function(X)
    for stop in (0.3, 0.35, 0.4, 0.45, 0.5):
        detector.set_params(window=(0.14, stop)).predict(X)
        assert len(detector._tutor.learner._forecasts) <= 3
    assert_array_equal(detector.set_params(window=(0.14, 0.64)).decision_function(X), before)


@pytest.mark.parametrize(
    ("refresh", "stop", "shortened"), [(None, 0.44, True), (None, 1.2, False), (60, 0.44, False)]
)
def test_the_noise_filter_is_shortened_only_in_short_windows_without_frames(
    refresh, stop, shortened
):
    noise, X = simulated([0, 2])
    detector = make(refresh=refresh, window=(0.14, stop)).fit(X, noise=noise)
    assert detector._tutor.learner.memory.taps[-1].any() != shortened


@pytest.mark.parametrize("failure", [{"refuted": True}, {"count": 100}])
def test_phases_that_have_failed_lose_their_head_start(failure):
    neutral = Outcome(*np.zeros((4, 1)))
    assert Record().log_odds(neutral, 3.0) > 0 > Record(**failure).log_odds(neutral, 3.0)


def test_a_channel_that_drops_out_twice_but_not_in_a_row_is_kept():
    noise, X = simulated([0, 2, 1, 3] * 3)
    X[[5, 9], 0] = 0
    with pytest.warns(DeadChannelWarning):
        detector = make().fit(X, noise=noise)
    assert (np.abs(detector.pattern_[0]) > 1e-9).all()


def test_a_long_spell_of_wrong_phases_is_soon_forgiven(stimulus):
    watch, middle = PhaseWatch(stimulus), len(stimulus.lags) // 2
    on_time = np.eye(len(stimulus.lags))[middle]

    def show(lag, count):
        by_lag = np.full(watch.lags.shape, -50.0)
        by_lag[0, lag] = 20
        for _ in range(count):
            watch.compare(by_lag, on_time)

    show(middle + 6, 200)
    assert watch.wrong
    show(middle, 60)
    assert watch.doubt == 0


def test_the_overlap_is_the_covariance_of_white_noise_without_its_drift_and_hum(stimulus):
    space, unwanted = Subspaces(stimulus, 40, 290), stimulus.unwanted(70)
    # Impulses at every sample have the covariance of white noise.
    z = space.part(60, 130) @ (np.eye(70) - unwanted @ unwanted.T)
    assert_allclose(space.overlap(60, 130), z @ z.mT, atol=1e-12)


@pytest.mark.parametrize(("order", "n_axes"), [(0, 2), (1, 0), (5, 3)])
def test_the_noise_filters_sums_are_those_of_every_lag_written_out(order, n_axes):
    rng = np.random.default_rng(0)
    data, regressors = rng.normal(size=(4, 3, order + 20)), rng.normal(size=(4, 20, n_axes))
    unwanted = np.linalg.qr(rng.normal(size=(20, 2)))[0]
    lagged = [data[..., order - lag :][..., :20] for lag in range(order + 1)]
    rows = np.hstack([*lagged, regressors.mT]) @ (np.eye(20) - unwanted @ unwanted.T)
    found = innovation._products(data, regressors, unwanted)
    assert_allclose(found, np.sum(rows @ rows.mT, axis=0), atol=1e-10)


@pytest.mark.parametrize("looked_at", ["the trial", "another trial", "another window"])
def test_what_was_scored_last_does_not_change_what_is_learned(looked_at):
    noise, X = simulated([0, 2, 1, 3] * 2)
    blind, curious = make().fit(noise=noise), make().fit(noise=noise)
    for trial in X[1:, None]:
        curious.set_params(window=(0.3 if looked_at == "another window" else 0.14, 0.64))
        curious.decision_function(X[:1] if looked_at == "another trial" else trial)
        curious.set_params(window=(0.14, 0.64)).partial_fit(trial)
        blind.partial_fit(trial)
    assert_array_equal(curious.decision_function(X), blind.decision_function(X))
