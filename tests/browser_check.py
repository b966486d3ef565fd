"""Use the explorer in real JupyterLab: move a slider, and see the plot change. Run by `make browser-check`.

It needs Chromium or Chrome on the PATH, or named in $CHROMIUM. A screenshot is left in build/explorer.png.
"""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[1]


@contextmanager
def jupyterlab():
    """Serve a copy of the notebooks on loopback, without the user's settings. Yields a URL pattern."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    with TemporaryDirectory() as home:
        shutil.copytree(ROOT / "notebooks", Path(home, "notebooks"))
        options = [
            *(
                "--no-browser",
                "--allow-root",
                "--ip=127.0.0.1",
                f"--port={port}",
                f"--IdentityProvider.token={token}",
            ),
            *("--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"),
            "--LabApp.extension_manager=readonly",
        ]
        environment = os.environ | {"JUPYTER_CONFIG_DIR": home, "JUPYTER_DATA_DIR": home}
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.DEVNULL)
        try:
            _wait_for(port)
            yield f"http://127.0.0.1:{port}/lab/tree/notebooks/{{}}?token={token}"
        finally:
            server.terminate()
            server.wait()


def _wait_for(port):
    for _ in range(120):
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.5)
    sys.exit("JupyterLab did not start")


@contextmanager
def browser_page(height=2000):
    found = filter(
        None, map(shutil.which, (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"))
    )
    if not (chromium := next(found, None)):
        sys.exit("Install Chromium, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1400, "height": height})
        page.set_default_timeout(90_000)
        yield page
        browser.close()


def main():
    with jupyterlab() as url, browser_page() as page:
        page.goto(url.format("08_explorer.ipynb"))
        page.get_by_text("| Idle").wait_for()
        page.get_by_role("menuitem", name="Run", exact=True).click()
        page.get_by_text("Run All Cells", exact=True).click()
        picture = page.locator("img.widget-image")
        expect(picture).to_have_attribute("src", re.compile("blob:"), timeout=90_000)
        for label in ("iteration", "m"):
            before, source = picture.screenshot(), picture.get_attribute("src")
            slider = page.locator(".widget-slider").filter(has=page.get_by_text(label, exact=True))
            slider.locator(".noUi-base").click()
            expect(picture).not_to_have_attribute("src", source, timeout=60_000)
            assert picture.screenshot() != before
            print(f"Moving the slider {label!r} changed the plot.")
        page.screenshot(path=ROOT / "build" / "explorer.png")


if __name__ == "__main__":
    main()
