"""`make browser-check`: use the notebooks in real JupyterLab, and read the book offline at a phone's width.

It needs Chromium or Chrome on the PATH, or named in $CHROMIUM. Screenshots are left in build/.
"""

import json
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
BOOK = ROOT / "build/book/html"
# Lists the formulas that are partly hidden. A displayed formula or a table may scroll to the right.
CLIPPED = """() => [...document.querySelectorAll("article mjx-container > mjx-math")].filter(formula => {
  const parts = [...formula.querySelectorAll("mjx-c")].map(part => part.getBoundingClientRect());
  let left = Math.min(...parts.map(part => part.left)), right = Math.max(...parts.map(part => part.right));
  for (let box = formula.parentElement; box; box = box.parentElement) {
    const overflow = box === document.documentElement ? "hidden" : getComputedStyle(box).overflowX;
    if (overflow === "visible" || !box.clientWidth) continue;
    const edges = box.getBoundingClientRect();
    const scrolls = ["auto", "scroll"].includes(overflow) && !box.closest("span.math");
    if (left < edges.left - 2 || (right > edges.right + 2 && !scrolls)) return true;
    [left, right] = [edges.left, edges.right];
  }
}).map(formula => formula.parentElement.textContent.slice(0, 60))"""
# Lists the formulas and tables that scroll sideways, and whether a hint is shown above each.
SCROLLING = """() => [...document.querySelectorAll("article *")]
  .filter(box => box.matches("div.math, table, :has(table)") && box.scrollWidth > box.clientWidth + 1)
  .filter(box => getComputedStyle(box).overflowX !== "visible")
  .map(box => ({
    text: box.textContent.trim().replace(/\\s+/g, " ").slice(0, 60),
    hasHint: box.previousElementSibling?.matches(".scroll-hint:not([hidden])") ?? false,
  }))"""
SELECTED = "code => (getSelection().selectAllChildren(code), getSelection().toString())"


@contextmanager
def jupyterlab():
    """Serve a copy of the project on loopback, without the user's settings. Yield its folder and URL."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port, token = probe.getsockname()[1], secrets.token_hex()
    with TemporaryDirectory() as home:
        for folder in ("notebooks", "docs", "results", "figures"):
            shutil.copytree(ROOT / folder, Path(home, folder))
        options = [
            "--config=notebooks/jupyter_lab_config.py",
            "--no-browser",
            "--allow-root",
            "--ip=127.0.0.1",
            f"--port={port}",
            f"--IdentityProvider.token={token}",
            "--LabApp.news_url=None",
            "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
            "--LabApp.extension_manager=readonly",
        ]
        environment = os.environ | {"JUPYTER_CONFIG_DIR": home, "JUPYTER_DATA_DIR": home}
        command = [sys.executable, "-m", "jupyterlab", *options]
        server = subprocess.Popen(command, cwd=home, env=environment, stderr=subprocess.DEVNULL)
        try:
            _wait_for(port)
            yield Path(home), f"http://127.0.0.1:{port}/lab/tree/notebooks/{{}}?reset&token={token}"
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
def browser_page(width=1400, height=2000):
    found = filter(
        None, map(shutil.which, (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"))
    )
    if not (chromium := next(found, None)):
        sys.exit("Install Chromium, or set CHROMIUM to its path")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": width, "height": height})
        page.set_default_timeout(90_000)
        yield page
        browser.close()


@contextmanager
def opened(url, name, height=2000):
    with browser_page(height=height) as page:
        page.goto(url.format(name))
        page.get_by_text("| Idle").wait_for()
        yield page


def choose(page, menu, command):
    page.get_by_role("menuitem", name=menu, exact=True).click()
    page.locator(".lm-Menu").get_by_text(command, exact=True).click()


def check_explorer(url):
    with opened(url, "08_explorer.ipynb") as page:
        choose(page, "Run", "Run All Cells")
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


def check_cells_by_hand(home, url):
    """Point `out` at the full results, and rerun only the table's cell. It must not overwrite them."""
    full = (home / "results/table_3.csv").read_bytes()
    with opened(url, "04_tables.ipynb", height=5000) as page:
        parameters = page.locator(".jp-CodeCell", has_text="seeds: int")
        live = page.locator(".jp-CodeCell", has_text="live = tables.table")
        choose(page, "Run", "Run All Cells")
        expect(page.locator(".jp-CodeCell .jp-InputPrompt", has_text="*").first).to_be_visible()
        expect(page.locator(".jp-CodeCell .jp-InputPrompt", has_text="*")).to_have_count(0, timeout=90_000)

        parameters.locator(".cm-content").click()
        page.keyboard.press("Control+End")
        page.keyboard.insert_text('\ntable, sizes, reduction, out = 3, [30], 0.8, ".."')
        page.keyboard.press("Control+Enter")
        live.locator(".cm-content").click()
        page.keyboard.press("Control+Enter")
        expect(live).to_contain_text("Table III", timeout=60_000)
        page.screenshot(path=ROOT / "build" / "by_hand.png")
    assert (home / "results/table_3.csv").read_bytes() == full
    assert (home / "custom/results/table_3.csv").exists()
    print("A cell run by hand takes the new parameters, and the full results are kept.")


def check_links_and_saving(home, url):
    path = home / "notebooks/05_sharper_majorants.ipynb"
    notebook = json.loads(path.read_bytes())
    notebook["metadata"]["language_info"]["version"] = "3.0.0"  # as if another Python had stored it
    stored = json.dumps(notebook, indent=1, ensure_ascii=False) + "\n"
    path.write_text(stored, encoding="utf-8")
    with opened(url, path.name, height=900) as page:
        with page.expect_response(lambda reply: reply.request.method == "PUT" and "contents" in reply.url):
            choose(page, "File", "Save Notebook")
        assert path.read_text("utf-8") == stored
        for link, heading in (("bibliography", "References"), ("the tour's table", "The step rules")):
            page.locator(".lm-TabBar-tab", has_text=path.name).click()
            while not page.get_by_role("link", name=link).count():  # only the cells in view are drawn
                page.locator(".jp-Notebook:visible").hover()
                page.mouse.wheel(0, 500)
            page.get_by_role("link", name=link).first.click()
            expect(page.get_by_role("heading", name=heading)).to_be_in_viewport(timeout=60_000)
    print("A notebook that was only opened is saved unchanged, and its links find their sections.")


def check_book():
    outside, faults = [], []
    with browser_page(width=360) as page:
        page.route(re.compile("^https?:"), lambda route: (outside.append(route.request.url), route.abort()))
        for path in [BOOK / "README.html", *sorted(BOOK.glob("*/*.html"))]:
            if not path.parent.name.startswith("_"):
                page.goto(path.as_uri())
                faults += [f"{path.name}: {fault}" for fault in _faults(page)]
        assert not faults, "\n".join(faults)

        page.goto((BOOK / "notebooks/05_sharper_majorants.html").as_uri())
        page.get_by_role("link", name="the tour’s table").click()
        expect(page.get_by_role("heading", name="The step rules")).to_be_in_viewport()
        page.screenshot(path=ROOT / "build" / "book.png")
        page.locator("article img").first.click()
        page.wait_for_url("**/*.png")
        page.goto(f"{BOOK.as_uri()}/search.html?q=Dikin")
        page.locator("#search-results a", has_text="The majorant against").first.wait_for()
    assert not outside, outside
    print("The book shows every formula whole, says what scrolls, opens its figures and searches, offline.")


def _faults(page):
    expect(page.locator(".math mjx-container")).to_have_count(page.locator(".math").count(), timeout=60_000)
    page.evaluate("document.fonts.ready")
    yield from (f"clipped: {formula}" for formula in page.evaluate(CLIPPED))
    yield from (f"not typeset: {text}" for text in page.locator("mjx-merror").all_text_contents())
    if not all(page.locator("article img").evaluate_all("all => all.map(image => image.naturalWidth)")):
        yield "a figure is missing"
    for alt in page.locator("article img").evaluate_all("all => all.map(image => image.alt)"):
        if " " not in alt or alt.endswith(".png"):
            yield f"a figure's alt text is {alt!r}"
    scrolling = page.evaluate(SCROLLING)
    yield from (f"scrolls without a hint: {box['text']}" for box in scrolling if not box["hasHint"])
    if page.locator(".scroll-hint:visible").count() > len(scrolling):
        yield "a hint is shown where nothing scrolls"


def check_book_on_a_laptop():
    with browser_page(width=360) as page:
        page.goto((BOOK / "notebooks/12_your_own_majorant.html").as_uri())
        expect(page.locator(".scroll-hint:visible").first).to_be_visible()
        page.set_viewport_size({"width": 1280, "height": 800})
        expect(page.locator(".scroll-hint:visible")).to_have_count(0)
        assert not page.evaluate(SCROLLING)
        expect(page.locator(".cell_output", has_text="and the bound is").first).to_be_visible()
    print("At 1280 px, notebook 12's tables are in full view, and so is its counterexample.")


def check_api_reference():
    with browser_page() as page:
        page.goto((BOOK / "docs/api.html").as_uri())
        entry = page.locator("dl.function", has=page.locator('[id="qpmf.solve"]'))
        expect(entry.locator('dd a[href="#qpmf.Solution"]').first).to_be_visible()
        expect(entry.locator("button.copybtn")).to_have_count(1)
        exec(entry.locator("pre").evaluate(SELECTED), {})
    print("The API reference links its types, and an example runs as it is copied with the mouse.")


if __name__ == "__main__":
    check_book()
    check_api_reference()
    check_book_on_a_laptop()
    with jupyterlab() as (home, url):
        check_explorer(url)
        check_cells_by_hand(home, url)
        check_links_and_saving(home, url)
