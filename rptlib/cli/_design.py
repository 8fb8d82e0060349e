"""``rpt design``: choose flicker frequencies and phases."""

import json
import math
import textwrap
from typing import TYPE_CHECKING, Any

import click

from rptlib.cli._options import POSITIVE, Command, many

if TYPE_CHECKING:
    from rptlib.theory import StimulusDesign

_SAFETY = (
    "flicker can cause seizures in people with photosensitive epilepsy, most of all from 15 to "
    "25 Hz, and no frequency is safe for everyone. Screen and warn those who will see it, keep "
    "the targets small, avoid saturated red, and stop at any discomfort."
)


def _fraction(ctx: click.Context, param: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    value = POSITIVE.convert(text.removesuffix("%"), param, ctx)
    return value / 100 if text.endswith("%") or value > 1 else value


def _strength(ctx: click.Context, param: click.Parameter, words: tuple[str, ...]) -> Any:
    parts = [[POSITIVE.convert(part, param, ctx) for part in word.split("=")] for word in words]
    if len(parts) == 1 and len(parts[0]) == 1:
        return parts[0][0]
    if any(len(pair) != 2 for pair in parts) or len({pair[0] for pair in parts}) < len(parts):
        raise click.BadParameter("give one number, or HZ=X for different frequencies: 9=20 15=40")
    return {hz: value for hz, value in parts} or None


@click.command("design", cls=Command, short_help="Choose flicker frequencies and phases.")
@click.option("--targets", type=int, required=True, metavar="M", help="Number of targets.")
@click.option("--sfreq", type=POSITIVE, required=True, metavar="HZ", help="EEG sampling rate.")
@click.option("--band", type=POSITIVE, nargs=2, default=(8, 15), metavar="LOW HIGH",
              help="Range of frequencies, in Hz [default: 8 15].")  # fmt: skip
@click.option("--refresh", type=POSITIVE, metavar="HZ", help="Screen refresh rate; omit for LEDs.")
@click.option("--whole-frames", is_flag=True, help="Keep to cycles of a whole number of frames.")
@click.option("--accuracy", callback=_fraction, metavar="A",
              help="Wanted accuracy, as 0.95 or 95% [default: 95%].")  # fmt: skip
@click.option("--window", type=POSITIVE, metavar="S", help="Design for this window instead.")
@many("--strength", callback=_strength, metavar="X | HZ=X...",
      help="Energy of one second of response over the noise, as one number or at several "
      "frequencies [default: 30].")  # fmt: skip
@click.option("--channels", type=int, default=8, metavar="N", help="EEG channels [default: 8].")
@click.option("--harmonics", type=int, default=3, metavar="N",
              help="Harmonics in the response [default: 3].")  # fmt: skip
@click.option("--detector", type=click.Choice(["fractional", "rpt"]), default="fractional",
              help="'rpt' keeps to whole-sample periods [default: fractional].")  # fmt: skip
@click.option("--format", "form", type=click.Choice(["table", "csv", "json"]), default="table",
              help="How to print the design [default: table].")  # fmt: skip
def command(targets: int, channels: int, harmonics: int, form: str, **options: Any) -> None:
    """Choose flicker frequencies and phases, and predict the window they need.

    The targets get the least predicted error, with no shared frequency or harmonic. A note says
    whether square or sine flicker serves them better. Flicker can cause seizures in people with
    photosensitive epilepsy.

    \b
    Examples:
      rpt design --targets 6 --refresh 60 --sfreq 250 --band 8 15
      rpt design --targets 12 --sfreq 256 --window 1 --format json
      rpt design --targets 4 --refresh 144 --sfreq 250 --whole-frames
      rpt design --targets 6 --sfreq 250 --strength 8=25 10=10 15=40
    """
    from rptlib.theory import design_stimuli
    from rptlib.theory.forecast import STRENGTH

    if options["accuracy"] and options["window"]:
        raise click.UsageError("give --accuracy or --window, not both: each decides the other")
    given = {name: value for name, value in options.items() if value is not None}
    given = {"strength": STRENGTH, "n_channels": channels, "n_harmonics": harmonics, **given}
    design = design_stimuli(targets, **given)
    notes = _notes(design, given)
    rows = list(enumerate(zip(design.freqs, design.phases, strict=True), start=1))

    if form == "json":
        click.echo(json.dumps({**vars(design), "settings": given, "notes": notes}, indent=2))
        return
    if form == "csv":
        click.echo("target,freq_hz,phase_rad")
        for number, (hz, phase) in rows:
            click.echo(f"{number},{hz:.10g},{phase:.10g}")
    else:
        click.echo("target  freq (Hz)  phase (rad)  phase (deg)")
        for number, (hz, phase) in rows:
            click.echo(f"{number:6}  {hz:9.4f}  {phase:11.4f}  {math.degrees(phase):11.1f}")
    for topic, text in notes.items():
        click.echo("\n" + textwrap.fill(f"{topic.capitalize()}: {text}", 78), err=form == "csv")


def _notes(design: "StimulusDesign", given: dict[str, Any]) -> dict[str, str]:
    detector = "RPTDetector(debias=True)" if given["detector"] == "rpt" else "FractionalRPTDetector"
    cautious = " (a lower bound, and loose below 90%)" * (design.accuracy < 0.9)
    if given["whole_frames"]:
        frames = ", ".join(f"{given['refresh'] / hz:.0f}" for hz in design.freqs)
        display = f"the cycles last {frames} frames."
    else:
        time = f" at t = frame / {given['refresh']:g}" if "refresh" in given else ""
        display = (
            f"for sine flicker, set the brightness to (1 + sin(2 pi freq t + phase)) / 2{time}. "
            "For square flicker, show white while frac(freq t + phase / (2 pi)) < 1/2, and black "
            "otherwise."
        )
    strength = given["strength"]
    if isinstance(strength, dict):
        strength = ", ".join(f"{value:g} at {hz:g} Hz" for hz, value in sorted(strength.items()))
    else:
        strength = f"{strength:g} at every frequency"
    return {
        "prediction": (
            f"a window of {design.window:g} s gives an accuracy of {_floor(design.accuracy)} with "
            f"{detector}{cautious}. Start the window about 0.14 s after the flicker begins. "
            "A person with half the strength needs about twice as long."
        ),
        "display": display,
        "waveform": _waveform(design, given),
        "assumptions": (
            f"the response is steady, and its strength (energy over noise in one second) is "
            f"{strength}. It comes in up to {given['n_harmonics']} harmonics that "
            f"each have half the amplitude of the last. The noise is Gaussian and perfectly "
            f"whitened, on {given['n_channels']} channels. Real responses vary with frequency and "
            "from person to person, so check a recording with 'rpt evaluate'."
        ),
        "safety": _SAFETY,
    }


def _waveform(design: "StimulusDesign", given: dict[str, Any]) -> str:
    """Say which waveform sets these targets further apart, and on what assumptions."""
    from rptlib.theory.flicker import square_over_sine

    refresh = given.get("refresh")
    if refresh and 2 * design.freqs[-1] > refresh * (1 - 1e-9):
        return "use square flicker: a cycle of two frames has no room for a sine."
    gains, levelled = square_over_sine(design.freqs, design.phases, refresh, design.window)
    if gains.min() >= 1:
        verdict = (
            "square flicker serves these targets better than a sine. It gives each at least "
            f"{gains.min():.2f} times the margin over its nearest rival if the response is in "
            f"proportion to the light, and at least {levelled.min():.2f} times if the response is "
            "no larger than to a sine."
        )
    else:
        verdict = (
            "sine flicker is the better choice for these targets. A square wave enlarges the "
            f"margin over the nearest rival for {(gains > 1).sum()} of the {gains.size}, but "
            f"leaves {design.freqs[gains.argmin()]:g} Hz only {gains.min():.2f} times its margin, "
            "since rounding to frames makes it look like a neighbour. Wider spacing, a longer "
            "window or a faster screen helps."
        )
    return (
        f"{verdict} This is calculated from the light, at full contrast, for a detector that does "
        "not use phase. It is not measured on people, and leaves out comfort."
    )


def _floor(accuracy: float) -> str:
    """Round down, and never show a prediction as a certainty."""
    return f"{min(math.floor(1000 * accuracy), 999) / 10:g}%"
