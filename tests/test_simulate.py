import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rptlib import simulate
from rptlib.io import simulate_recording
from rptlib.simulate.person import Person


def test_signal_has_its_period_and_energy():
    signal = simulate.periodic_signal(18, 100, -7, n_channels=3, seed=1)
    assert_array_equal(signal[:, 18:], signal[:, :-18])
    assert_allclose(np.sum(signal**2, axis=1), 100 * 10**-0.7)


def test_trials_have_the_stated_covariance_and_snr():
    cov = 4 * simulate.spatial_covariance(3, 0.6)
    X, y = simulate.periodic_trials([7, 5], 35, -3, n_trials=2000, covariance=cov, seed=0)
    for label, period in enumerate([7, 5]):
        mean = X[y == label].mean(axis=0)
        assert_allclose(np.mean(mean**2, axis=1), 4 * 10**-0.3, rtol=0.05)
        assert_allclose(mean[:, period:], mean[:, :-period], atol=0.3)
        assert_allclose(np.cov(np.hstack(X[y == label] - mean)), cov, atol=0.1)


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: simulate.periodic_trials([4], 20, 0, redraw=True, seed=seed)[0],
        lambda seed: simulate.eeg_trials([10], 128, [0, -1], seed=seed),
        lambda seed: simulate.eeg_recording([10], 128, [0], seed=seed)[0],
    ],
)
def test_seed_fixes_the_draw(draw):
    assert_array_equal(draw(3), draw(3))
    assert not np.allclose(draw(3), draw(4))


@pytest.mark.slow
def test_monte_carlo_has_the_stated_law_for_any_number_of_workers():
    means, cov = np.arange(4000.0).reshape(2, 2, 1000), simulate.spatial_covariance(2, 0.8)

    def run(n_jobs):
        return simulate.monte_carlo(
            lambda X: X[..., 0].copy(), means, 2000, covariance=cov, seed=0, n_jobs=n_jobs
        )

    first = run(1)
    assert_array_equal(run(2), first)
    assert len(np.unique(first - means[:, None, :, 0])) == first.size
    assert_allclose(first.mean(axis=1), means[..., 0], atol=0.1)
    assert_allclose(np.cov(first[1].T), cov, atol=0.12)


@pytest.mark.parametrize("function", [lambda y: y.sum(axis=1), lambda y: y[:, 0]])
def test_monte_carlo_holds_only_a_batch(function):
    tracemalloc.start()
    simulate.monte_carlo(function, np.zeros((1, 1000)), 12_000, seed=0)  # 96 MB of trials
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


def test_response_is_at_the_target_and_only_in_its_trial():
    loud, onsets = simulate.eeg_recording([8, 11], 200, [1, -1, 0], amplitude=2, seed=0)
    silent, _ = simulate.eeg_recording([8, 11], 200, [1, -1, 0], amplitude=0, seed=0)
    response = loud - silent
    assert not response[:, : onsets[0] + 25].any()
    assert not response[:, onsets[1] : onsets[2]].any()
    for onset, freq in zip(onsets[::2], [11, 8], strict=True):
        spectrum = np.abs(np.fft.rfft(response[:, onset + 200 : onset + 400])).sum(axis=0)
        assert spectrum.argmax() == freq


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.spatial_covariance(3, 1.0), "rho"),
        (lambda: simulate.periodic_trials([4], 9, 0, covariance=np.ones((2, 2))), "definite"),
        (lambda: simulate.monte_carlo(np.sum, np.ones((1, 9)), 5), "one result for each trial"),
        (lambda: simulate.monte_carlo(abs, np.ones(9), 5), "means must be"),
        (lambda: simulate.monte_carlo(abs, np.ones((2, 9)), 5, covariance=np.eye(2)), "2 channels"),
        (lambda: simulate.eeg_trials([70], 128, [0]), "Nyquist"),
        (lambda: simulate.eeg_trials([10], 128, [1]), "indices into freqs"),
        (lambda: simulate.eeg_trials([10], 128, [0], phases=[0, 1]), "phases"),
        (lambda: simulate.eeg_recording([10], 128, [0], gap=-1), "negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def response(freqs, targets, **options):
    """Return simulated trials less their noise."""
    options = {"duration": 5, "phases": np.zeros(len(freqs)), "seed": 0, **options}
    with_it = simulate.eeg_trials(freqs, 240, targets, **{"amplitude": 1, **options})
    return with_it - simulate.eeg_trials(freqs, 240, targets, **{**options, "amplitude": 0})


def sizes(trial, freqs):
    """Return each line's amplitude on a typical channel, over the last four seconds."""
    spectrum = np.abs(np.fft.rfft(trial[:, -960:])) / 480
    return np.sqrt(np.mean(spectrum[:, np.rint(4 * np.array(freqs)).astype(int)] ** 2, axis=0))


def test_the_released_defaults_give_the_released_samples():
    trials = simulate.eeg_trials([13, 17], 256, [1, -1], seed=0)
    recording, _ = simulate.eeg_recording([13, 17], 250, [1, 0], seed=0)
    assert_allclose(
        [trials[0, 3, 400], recording[5, 3520]], [514.3937089006299, 679.0030336160785], rtol=1e-9
    )


def test_a_screen_leaves_frame_lines_and_an_led_does_not():
    lines = [11.25, 60 - 2 * 11.25, 60 - 3 * 11.25, 30.5]
    first, *mirrored, between = sizes(
        response([11.25], [0], refresh=60, waveform="square")[0], lines
    )
    assert min(mirrored) > 0.05 * first > 20 * between
    first, *mirrored, _ = sizes(response([11.25], [0], waveform="square")[0], lines)
    assert max(mirrored) < 0.005 * first


@pytest.mark.parametrize("seed", range(3))
def test_amplitude_is_the_first_harmonic_of_a_square_wave_of_12_hz(seed):
    trial = response([12], [0], refresh=120, waveform="square", amplitude=3, seed=seed)[0]
    assert sizes(trial, [12]) == pytest.approx(3, rel=0.01)


def test_targets_of_one_frequency_differ_by_their_phases():
    early, late = response([10, 10], [0, 1], phases=[0, np.pi], refresh=60, waveform="square")
    assert_allclose(late[:, 720:], early[:, 720 - 12 : -12], atol=1e-3)
    assert np.abs(late - early)[:, 720:].max() > 1


def test_the_response_to_frames_follows_them_and_is_not_their_sum():
    person = Person.draw(np.random.default_rng(0), 250, 4)
    times, edges = np.arange(-50, 250) / 250, np.arange(31) / 60
    one, other = np.zeros((2, 30))
    one[:3] = other[6:9] = 1
    alone, later, both, dim = (
        person.watch(frames, edges, times) for frames in (one, other, one + other, one / 2)
    )
    peak = np.abs(alone).max()
    assert np.abs(alone[:, (times < 0.04) | (times > 0.35)]).max() < 1e-3 * peak
    assert 0.08 < times[np.abs(alone).max(axis=0).argmax()] < 0.16
    assert_allclose(later[:, 25:], alone[:, :-25], atol=1e-4 * peak)
    assert np.abs(both - alone).max() < 0.95 * peak  # the second flash finds a tired pathway
    assert np.abs(dim).max() > 0.6 * peak  # half the light gives more than half the response
    assert_allclose(person.watch(one, edges + 7, times + 7), alone, atol=1e-9)


def test_closed_eyes_add_a_bump_of_alpha_and_see_nothing():
    options = {"duration": 8, "n_channels": 2, "seed": 0}
    closed = np.arange(41) > 0
    added = simulate.eeg_trials([17], 128, [0] * 41, eyes_closed=closed, **options)
    added -= simulate.eeg_trials([17], 128, [0] + [-1] * 40, **options)
    assert not added[0].any()
    power = np.mean(np.abs(np.fft.rfft(added * np.hanning(1024))) ** 2, axis=(0, 1))
    assert 9.25 < power.argmax() / 8 < 11.25
    assert 0.6 < np.sum(power > power.max() / 2) / 8 < 1.4
    assert power[17 * 8] < 1e-3 * power.max()


def test_a_recording_has_its_closed_eyes_after_the_rest_and_blinks_elsewhere():
    plain, _ = simulate.eeg_recording([17], 100, [0], rest=330, seed=0)
    data, onsets = simulate.eeg_recording(
        [17], 100, [0], rest=300, eyes_closed=30, blinks=20, seed=0
    )
    added = (data - plain)[0]
    assert onsets.tolist() == [33_000]
    assert 70 < np.sum(np.diff(1 * (added[:30_000] > 10)) == 1) < 120
    assert added[:30_000].min() > -1e-9
    assert added[30_100:32_900].std() > 5 > 10 * abs(added[30_100:32_900].mean())


def test_an_experiment_labels_closed_eyes_and_lets_phases_split_a_frequency():
    recording = simulate_recording(
        [10, 10], phases=[0, np.pi], n_trials=1, rest=2, eyes_closed=3, refresh=60
    )
    assert [event.onset for event in recording.events] == [0, 2, 5, 10]
    assert [event.label for event in recording.events[:2]] == ["rest", "closed"]
    for phases in (None, [0, 2 * np.pi]):
        with pytest.raises(ValueError, match="only if their phases differ"):
            simulate_recording([10, 10], phases=phases)


@pytest.mark.parametrize("make", [simulate.eeg_trials, simulate.eeg_recording])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"refresh": 15}, "cannot flicker at 10 Hz"),
        ({"waveform": "saw"}, "waveform must be"),
        ({"blinks": -1}, "blinks must not be negative"),
        ({"eyes_closed": -2}, "eyes_closed must"),
    ],
)
def test_bad_screens_and_eyes_are_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make([10], 128, [0], **options)
