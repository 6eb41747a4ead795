"""Run the manual's examples, and draw its pictures from them.

python -m docs.examples [PAGE ...]

A link to `pictures/NAME.png` directly after a Python block, or after that block's `output`, shows the figure that the
block leaves. If the block saves `NAME.html` instead, it shows the top of that page, as Chromium draws it. A block that
follows `<!-- not run -->` is skipped.
"""

import contextlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PICTURES = ROOT / "docs" / "pictures"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]

WINDOW = "1030,1055"  # pixels: a report's answer, its sliders and the results that they move

BODY = r"(?:(?!```).)*"
PICTURE = r"!\[[^]]*\]\([^)]*pictures/([^)]+)\)"


def blocks(page: Path, language: str) -> list[tuple[str, str]]:
    """The text of each block, and the name of its picture or an empty string."""
    pattern = rf"(?s)(<!-- not run -->\s*)?```{language}\n({BODY})```(?:\s*(?:```output\n{BODY}```\s*)?{PICTURE})?"
    found = re.findall(pattern, page.read_text(encoding="utf-8"))
    return [(code, picture) for skipped, code, picture in found if not skipped]


def run(page: Path, show: Callable[[Figure | Path, str], object] = lambda source, name: None) -> None:
    """Run a page's Python in one namespace and an empty folder, and hand each of its pictures to `show`."""
    namespace = {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "configs", "configs")
        for code, picture in blocks(page, "python"):
            before = set(plt.get_fignums())
            exec(compile(code, page.name, "exec"), namespace)
            if not picture:
                continue
            saved_page = Path(picture).with_suffix(".html")
            if set(plt.get_fignums()) - before:
                show(plt.gcf(), picture)
            elif saved_page.exists():
                show(saved_page.resolve(), picture)
            else:
                raise ValueError(f"{page.name}: the block before {picture} opens no figure, and saves no {saved_page}")
        plt.close("all")


def screenshot(page: Path, browser: str) -> Image.Image:
    """The top of a page."""
    picture = page.with_suffix(".png")
    flags = ["--headless", "--disable-background-networking", "--hide-scrollbars", "--disable-lcd-text"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # A container's root has no sandbox, and little shared memory.
        flags += ["--no-sandbox", "--disable-dev-shm-usage"]
    flags += [f"--user-data-dir={page.parent / 'profile'}", f"--window-size={WINDOW}", f"--screenshot={picture}"]
    subprocess.run([browser, *flags, page.as_uri()], check=True, capture_output=True, timeout=120)
    return Image.open(picture)


def save(source: Figure | Path, name: str) -> None:
    """Write the picture of a figure or a page. A palette makes the file a third of the size."""
    if isinstance(source, Figure):
        full = io.BytesIO()
        source.savefig(full, format="png", dpi=100, bbox_inches="tight")
        image = Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    else:
        browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
        if browser is None:
            print(f"kept {name} as it was, since it takes Chromium to draw it", file=sys.stderr)
            return
        # A page is mostly text, whose edges would take much room in more shades.
        image = screenshot(source, browser).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
    PICTURES.mkdir(exist_ok=True)
    image.save(PICTURES / name, optimize=True)
    print(f"drew {name}", file=sys.stderr)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    illustrated = [page for page in PAGES if any(picture for _, picture in blocks(page, "python"))]
    for page in [Path(name).resolve() for name in sys.argv[1:]] or illustrated:
        run(page, save)
