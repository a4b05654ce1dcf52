"""The manual's pictures of the workbench, taken in Chromium. The object is a computed phantom."""

import tempfile
from pathlib import Path

import numpy as np
import sigpy
from playwright.sync_api import Page, sync_playwright

from seqdesign.jobs.init import starter_text
from tools.browser import find_chromium
from tools.workbench_client import running_workbench

IMAGES = Path(__file__).parent.parent / "docs" / "images"
PATIENCE_MS = 300_000
TIME_TO_DRAW_MS = 2000


def photograph(page: Page, name: str) -> None:
    page.mouse.move(0, 0)
    page.wait_for_timeout(TIME_TO_DRAW_MS)
    page.screenshot(path=IMAGES / name)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        folder = Path(scratch)
        np.save(folder / "phantom.npy", np.abs(sigpy.shepp_logan((768, 768)))[::-1] ** 0.5)
        text = starter_text("spiral", "ge_mr750") + '\n[preview]\nimage = "phantom.npy"\n'
        (folder / "spiral.toml").write_text(text, encoding="utf-8")
        with running_workbench(folder, ["spiral.toml", "--no-browser"]) as workbench:
            browser = playwright.chromium.launch(executable_path=find_chromium())
            page = browser.new_page(viewport={"width": 1400, "height": 880})
            page.set_default_timeout(PATIENCE_MS)
            page.goto(workbench.address)
            page.get_by_role("img", name="Reference").wait_for()
            photograph(page, "workbench-card.png")
            page.get_by_role("tab", name="Sequence").click()
            page.locator("#viewer:not(.stale)").wait_for()
            page.get_by_role("button", name="One excitation").click()
            photograph(page, "workbench-sequence.png")
            browser.close()


if __name__ == "__main__":
    main()
