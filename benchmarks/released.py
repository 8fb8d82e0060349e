"""Time over that of the last release, side by side: 12 targets, 8 channels and 1 s at 256 Hz.

The release is taken from the git history, and imported beside this tree. Each ratio is given as
its range over several runs, in each of which the two take turns.
"""

import io
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import rptlib
from benchmarks._timing import best_times
from rptlib.baselines.hum import without_hum
from rptlib.simulate import eeg_trials

RELEASE, N_RUNS = "b024f49", 3
SFREQ, FREQS, PHASES = 256, 9.25 + 0.5 * np.arange(12), np.pi / 2 * np.arange(12)
DETECTORS = ("RPTDetector", "FractionalRPTDetector", "AdaptiveRPTDetector")
BASELINES = ("CCA", "FBCCA", "PSDA", "ITCCA", "ExtendedCCA", "TRCA")


def released_classes() -> dict[str, Any]:
    """Import the release under this package's name, and then put this tree back."""
    root = Path(__file__).parents[1]
    command = ["git", "archive", RELEASE, "rptlib"]
    archive = subprocess.run(command, cwd=root, capture_output=True, check=True).stdout

    def unload() -> dict[str, Any]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name[:6] == "rptlib"}

    ours = unload()
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
        sys.path.insert(0, folder)
        try:
            package = import_module("rptlib")
            assert Path(str(package.__file__)).is_relative_to(folder)
            return {name: getattr(package, name) for name in DETECTORS + BASELINES}
        finally:
            sys.path.remove(folder)
            unload()
            sys.modules.update(ours)


def tasks(method: Any, noise: NDArray, X: NDArray, y: NDArray) -> Iterator[tuple[str, Callable]]:
    """Yield each way of using a method, with its name."""
    learns = hasattr(method, "partial_fit")
    options = {"phases": PHASES} if learns else {}
    fitted = method(FREQS, SFREQ, **options).fit(X[:60], y[:60], noise=noise)
    yield "a batch", lambda: fitted.predict(X)
    yield "one trial a call", lambda: list(map(fitted.predict, X[:30, None]))

    def online() -> None:
        detector = method(FREQS, SFREQ, **options).fit(noise=noise)
        for trial in X[:120, None]:
            detector.predict(trial)
            detector.partial_fit(trial)

    if learns:
        yield "deciding and learning", online


def run() -> list[dict]:
    old, rows, y = released_classes(), [], np.arange(240) % len(FREQS)
    np.random.default_rng(0).shuffle(y[60:])
    drawn: dict[str, Any] = {"duration": 1, "amplitude": 3, "phases": PHASES, "seed": 0}
    raw = eeg_trials(FREQS, SFREQ, [*[-1] * 20, *y], **drawn)
    clean = without_hum(raw, SFREQ, FREQS)  # the baselines' time depends on whether they find hum
    for name, eeg in [(name, raw) for name in old] + [(name, clean) for name in BASELINES]:
        with warnings.catch_warnings(action="ignore"):  # two periods clash
            both = [
                tasks(each, eeg[:20], eeg[20:], y) for each in (old[name], getattr(rptlib, name))
            ]
            for (task, then), (_, now) in zip(*both, strict=True):
                runs = [best_times({"then": then, "now": now}, rounds=4) for _ in range(N_RUNS)]
                ratios = [each["now"] / each["then"] for each in runs]
                row = {"method": name, "hum": eeg is raw, "task": task}
                rows.append(row | {"least": min(ratios), "most": max(ratios)})
    return rows
