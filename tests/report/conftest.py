import shutil

import pytest
from playwright.sync_api import sync_playwright

from plumbline_slam.report.page import write_report

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
OFFLINE_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
LAPTOP = {"viewport": {"width": 1280, "height": 800}}


# Playwright holds an event loop while it lives, so it must not outlast a module's tests.
@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip(f"no browser on the PATH; install one of {', '.join(BROWSERS)}")
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=executable, args=OFFLINE_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a run's report as a file. Any console message, error or request fails the test."""
    contexts, faults = [], []

    def opened(run, device=LAPTOP):
        path = tmp_path / "report.html"
        write_report(path, run)

        def on_request(request):
            if request.url != path.as_uri() and not request.url.startswith("data:"):
                faults.append(f"request for {request.url}")

        contexts.append(browser.new_context(offline=True, **device))
        page = contexts[-1].new_page()
        page.on("request", on_request)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text))
        page.goto(path.as_uri())
        assert not faults
        page.wait_for_selector("body.ready")
        return page

    yield opened
    for context in contexts:
        context.close()
    assert not faults
