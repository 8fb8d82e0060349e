"""Seeded signals: the paper's models, and EEG with the faults of real recordings."""

from rptlib.simulate._eeg import eeg_recording, eeg_trials
from rptlib.simulate._monte_carlo import monte_carlo
from rptlib.simulate._periodic import periodic_signal, periodic_trials, spatial_covariance

__all__ = [
    "eeg_recording",
    "eeg_trials",
    "monte_carlo",
    "periodic_signal",
    "periodic_trials",
    "spatial_covariance",
]
