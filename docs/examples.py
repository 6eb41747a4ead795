"""Run the manual's examples, and draw its pictures from them.

python -m docs.examples [PAGE ...]

A link to `pictures/NAME.png` directly after a Python block, or after that block's `output`, shows the figure that the
block leaves. A block that follows `<!-- not run -->` is skipped.
"""

import contextlib
import io
import re
import shutil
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

BODY = r"(?:(?!```).)*"
PICTURE = r"!\[[^]]*\]\([^)]*pictures/([^)]+)\)"


def blocks(page: Path, language: str) -> list[tuple[str, str]]:
    """The text of each block, and the name of its picture or an empty string."""
    pattern = rf"(?s)(<!-- not run -->\s*)?```{language}\n({BODY})```(?:\s*(?:```output\n{BODY}```\s*)?{PICTURE})?"
    found = re.findall(pattern, page.read_text(encoding="utf-8"))
    return [(code, picture) for skipped, code, picture in found if not skipped]


def run(page: Path, show: Callable[[Figure, str], object] = lambda figure, name: None) -> None:
    """Run a page's Python in one namespace and an empty folder, and hand each of its pictures to `show`."""
    namespace = {"__name__": "example"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(ROOT / "configs", "configs")
        for code, picture in blocks(page, "python"):
            before = set(plt.get_fignums())
            exec(compile(code, page.name, "exec"), namespace)
            if picture:
                if not set(plt.get_fignums()) - before:
                    raise ValueError(f"{page.name}: the block before {picture} opens no figure")
                show(plt.gcf(), picture)
        plt.close("all")


def save(figure: Figure, name: str) -> None:
    """A palette makes the file a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=100, bbox_inches="tight")
    PICTURES.mkdir(exist_ok=True)
    Image.open(full).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(PICTURES / name, optimize=True)
    print(f"drew {name}", file=sys.stderr)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    illustrated = [page for page in PAGES if any(picture for _, picture in blocks(page, "python"))]
    for page in [Path(name).resolve() for name in sys.argv[1:]] or illustrated:
        run(page, save)
