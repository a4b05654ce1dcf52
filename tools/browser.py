"""Finding a Chromium for the workbench's tests and pictures. As a command, it fails without one."""

import os
import shutil

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")


def find_chromium() -> str | None:
    """The one that $CHROMIUM names, or else the first on PATH."""
    return next(filter(None, map(shutil.which, (os.environ.get("CHROMIUM", ""), *_NAMES))), None)


if __name__ == "__main__":
    if find_chromium() is None:
        raise SystemExit("No Chromium was found. Install it, or name it in $CHROMIUM.")
