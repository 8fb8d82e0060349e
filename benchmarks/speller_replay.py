"""Recorded EEG through the speller, in per cent of trials. Needs the recordings and Chromium.

Each person's 60 trials of the excerpt come in one random order, from a cold start. "offline" and
"Chromium" take the best guess at 1 s. The other rows stop early, and run the server under a
script that speaks as the page does. The last one plays the exoskeleton data's rest trials, in which
any key is a wrong one.
"""

from itertools import pairwise

import numpy as np
from playwright.sync_api import sync_playwright

from rptlib import datasets
from tests.chromium import find_chromium
from tests.speller import replay
from tests.speller.rig import Rig, Script, at_the_page

CHANNELS = {"all 8": None, "O1 Oz O2": ("O1", "Oz", "O2"), "Oz": ("Oz",)}


def typing(rig: Rig, keys: list[int | None]) -> dict:
    """Return what became of the trials, and their mean seconds from onset to decision."""
    page, picked, seconds = Script(rig).sit_down(), [], []
    for _ in keys:
        picked.append(page.select(None))
        seconds.append(rig.decided - rig.onsets[-1])
    none = np.array([key is None for key in picked])
    right = ~none & np.equal(picked, keys)
    shares = {"right": right, "wrong": ~right & ~none, "nothing": none}
    return {name: 100 * each.mean() for name, each in shares.items()} | {"s": np.mean(seconds)}


def row(case: str, channels: str, people: list[dict]) -> dict:
    means = {name: float(np.mean([each[name] for each in people])) for name in people[0]}
    return {"case": case, "channels": channels, **means, "worst": min(p["right"] for p in people)}


def in_chromium(sessions: list) -> dict:
    with sync_playwright() as playwright:
        browser, people = playwright.chromium.launch(executable_path=find_chromium()), []
        for session in map(replay.shuffled, sessions):
            rig, keys = replay.replaying(session, **replay.ONE_SECOND)
            with at_the_page(browser, rig) as user:
                people.append({"right": 100 * replay.loop_accuracy(user, keys)})
        browser.close()
    return row("Chromium, 1 s", "all 8", people)


def with_channels(sessions: list, name: str) -> list[dict]:
    sessions = [replay.shuffled(session, CHANNELS[name]) for session in sessions]
    return [
        row("offline, 1 s", name, [{"right": 100 * replay.offline_accuracy(s)} for s in sessions]),
        row("defaults", name, [typing(*replay.replaying(s)) for s in sessions]),
        row("--alpha 1", name, [typing(*replay.replaying(s, alpha=1)) for s in sessions]),
    ]


def looking_away() -> dict:
    """Of each person's last eight rest trials, four are the rest, and 28 keys get the others."""
    people = []
    for session in {each.subject: each for each in datasets.load("kalunga2016")}.values():
        pieces = session.rest[:4].copy()
        for before, piece in pairwise(pieces):
            piece += before[:, -1:] - piece[:, :1]  # raw EEG drifts, so join the pieces
        headset = replay.Replay(session, np.hstack(pieces), session.rest[4:])
        people.append(typing(Rig(headset), [None] * len(session.rest[4:])))
    return row("looking away", "all 8", people)


def run() -> list[dict]:
    sessions = datasets.load()
    rows = [each for name in CHANNELS for each in with_channels(sessions, name)]
    return [in_chromium(sessions), *rows, looking_away()]
