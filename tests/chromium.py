"""Chromium, for the tests of pages and for the speller's benchmarks."""

import re
import shutil
from contextlib import closing, contextmanager
from functools import cache

# Each new window would load its address bar's drop-downs as web pages, which takes longer than
# most of the pages under test.
UNUSED_FEATURES = ["WebUIOmniboxPopup", "WebUIOmniboxAimPopup"]


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def _launched(*args):
    from playwright.sync_api import sync_playwright

    with (
        sync_playwright() as playwright,
        closing(playwright.chromium.launch(executable_path=find_chromium(), args=args)) as browser,
    ):
        yield browser


@cache
def _disabled_by_playwright():
    """Chromium obeys only the last such list, and Playwright's own keeps it off the network."""
    with _launched() as browser:
        command = browser.new_browser_cdp_session().send("SystemInfo.getInfo")["commandLine"]
    return re.findall(r"--disable-features=(\S+)", command)


def chromium():
    """Return a context manager that runs the browser."""
    features = ",".join([*_disabled_by_playwright(), *UNUSED_FEATURES])
    return _launched(f"--disable-features={features}")
