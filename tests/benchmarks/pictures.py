"""Draws the manual's two pictures from one simulated run: `python -m tests.benchmarks.pictures`. It needs chromium."""

import tempfile
from pathlib import Path

import labgme
from labgme.records.store import Store
from labgme.report.page import figure_files, render_record
from tests.data import ROOT
from tests.report.browser import chromium

SETTINGS = {
    "target": {"graph": "path:35"},
    "analysis": {"goal": "depth:8", "gain_uncertainty": 0.03, "systematics": {"noise_mismatch": 0.001}},
    "source": {"kind": "simulator", "efficiency": 0.5, "seed": 1, "block": 2**19},
}
WIDTH = 1400  # pixels, at which the head of the report is wide enough to leave room on the README's first screen

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        database = Path(folder, "runs.sqlite")
        record = Store(database).get(labgme.run(SETTINGS, db=str(database)).run_id)
    (ROOT / "docs" / "map.png").write_bytes(next(data for name, data in figure_files(record) if name == "map.png"))
    with chromium() as browser:
        page = browser.new_page(viewport={"width": WIDTH, "height": 1000})
        page.set_content(render_record(record))
        main, first_figures = (page.locator(part).first.bounding_box() for part in ("main", ".row"))
        head = main | {"y": 0, "height": first_figures["y"] + first_figures["height"] + 8}
        page.screenshot(path=ROOT / "docs" / "report.png", clip=head, full_page=True)
