"""Runs the manual's Python blocks, and saves each one's figure as the picture that follows it.

python tools/draw_manual.py [PAGE ...]
"""

import contextlib
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n!\[[^\n]*\]\(([^\n]*)\))?", re.M | re.S)


def draw(page: Path) -> None:
    names: dict[str, object] = {}
    for code, picture in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(compile(code, str(page), "exec"), names)
        if page.name == "README.md":  # whose picture comes first
            picture = "docs/images/fill.png"
        if picture:
            plt.gcf().savefig(page.parent / picture, dpi=100, bbox_inches="tight")
        plt.close("all")


if __name__ == "__main__":
    plt.switch_backend("agg")
    given = [Path(name).resolve() for name in sys.argv[1:]]
    for page in given or [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            draw(page)
