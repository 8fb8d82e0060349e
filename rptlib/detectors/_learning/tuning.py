"""The adaptive detector's constants. Chapter 13 changes some, to measure what each is worth.

They were chosen mainly on the odd subjects of the speller excerpt and in simulation. The last
choices were made with all the recordings in view. Those that can be switched off were, one at a
time, and each stays because fewer trials were right without it.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """What the learner assumes before it has seen a trial."""

    #: Seconds: the standard deviation of the bell under which an edge's kernel lies.
    edge_width: float = 0.035
    #: The same for the first harmonic's kernel. Harmonic h has 1/h of it, so that all patterns
    #: change equally slowly from one target to the next.
    harmonic_width: float = 0.06
    #: The variance of a fall's kernel over that of a rise's, and the correlation of the two.
    falls: float = 0.5
    alike: float = 0.3
    #: The factor by which the variance falls from one harmonic to the next.
    decay: float = 0.28
    #: The harmonics' variance beside the edges', for the part of the response that is not linear.
    unexplained: float = 0.1
    #: Seconds of the past from which the noise is predicted. With 0 it is only whitened in space.
    past: float = 0.047
    #: Assumed white noise, as a share of the power in the response's band.
    ridge: float = 0.02
    #: The expected energy of a second's response in one direction, over the noise's variance.
    strength: float = 3.0
    #: That expectation counts for as many well-measured coefficients as this.
    firmness: float = 10.0
    #: The power of the likelihood under the harmonics, which leave more out than the edges do.
    temper: float = 0.65
    #: The weight of the phase-free score, most of which the locked likelihood holds already.
    free: float = 0.5
    #: The standard deviations of a marker's error that compete, in seconds.
    jitters: tuple[float, ...] = (0.001, 0.003, 0.006, 0.01, 0.015)
    #: Nats by which each of them is less likely than the one before, with harmonics and with edges.
    #: Without frames, a late response is more easily taken for a neighbouring target's.
    steady: tuple[float, float] = (3.0, 1.5)
    #: The most explanations that are carried from one trial to the next.
    rivals: int = 4
    #: Whether a trial is judged by the kernels that the other trials give.
    leave_out: bool = True
    #: The log odds with which the learned score starts against the phase-free one, with harmonics
    #: and with edges.
    head_start: tuple[float, float] = (0.0, 3.0)
