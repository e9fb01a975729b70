"""The picture of the report in the docs: the first steps of getting-started.md, in Chromium."""

import re
import shlex
import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from torchkaufs._cli import main

DOCS = Path(__file__).resolve().parent.parent / "docs"

if __name__ == "__main__":
    text = (DOCS / "getting-started.md").read_text("utf-8")
    with TemporaryDirectory() as folder, chdir(folder), sync_playwright() as driver:
        exec(re.findall(r"```python\n(.*?)```", text, re.S)[0], {})
        main(shlex.split(re.findall(r"^torchkaufs (.*)", text, re.M)[0]))
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 960, "height": 800})
        page.goto(Path("report.html").resolve().as_uri())
        end = page.get_by_text("Correlations between").bounding_box()["y"]
        part = {"x": 0, "y": 0, "width": 960, "height": end}
        page.screenshot(path=DOCS / "images" / "report.png", full_page=True, clip=part)
