"""Run the manual's worked studies, which print their figures, and keep the pictures they draw."""

import tempfile
from contextlib import chdir

from PIL import Image

from tests.manual import ROOT, blocks

PAGES = sorted((ROOT / "docs").glob("study-*.md"))


def main() -> None:
    for page in PAGES:
        print(f"\n{page.name}")
        picture = f"{page.stem}.png"
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            exec(compile("\n".join(blocks(page, "python")), str(page), "exec"), {})
            with Image.open(picture) as drawn:
                # A palette of 256 colours halves the file's size.
                smaller = drawn.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=3)
            smaller.save(page.parent / "images" / picture)


if __name__ == "__main__":
    main()
