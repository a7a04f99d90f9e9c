"""Record the README's animation: the dashboard at work on the built-in simulated scene.

Each picture is shown for a fixed time, so the animation says nothing of the real waits.
"""

import io
import sys
from pathlib import Path
from typing import Any

from PIL import Image

ROOT = Path(__file__).resolve().parent.parent
sys.path.append(str(ROOT / "tests"))
from browsing import DFGP, Visitor, chromium, serving  # noqa: E402

OUTPUT = ROOT / "docs" / "images" / "dashboard.webp"
_SIZE, _QUALITY, _MOST_BYTES = (1280, 720), 80, 2_000_000


def record(visitor: Any) -> list[tuple[Image.Image, int]]:
    """The pictures, each with its milliseconds."""
    frames: list[tuple[Image.Image, int]] = []

    def hold(milliseconds: int) -> None:
        visitor.page.wait_for_timeout(300)
        frames.append((Image.open(io.BytesIO(visitor.page.screenshot())), milliseconds))

    def follow(count: int) -> None:
        before = visitor.maps()
        visitor.until(visitor.is_busy)
        hold(700)
        visitor.changed(before, panel=-1)
        hold(1500)
        visitor.drawn(count)
        hold(2200)

    visitor.drawn()
    hold(1500)
    for key in ("ArrowRight", "ArrowRight", "ArrowLeft", "ArrowLeft"):
        before = visitor.maps()
        visitor.nudge("day", key)
        visitor.changed(before, panel=-1)
        hold(500)
    visitor.tab("Hold out")
    hold(700)
    visitor.page.locator("textarea").fill("185 240 -18 12")
    visitor.page.locator("textarea").press("Tab")
    follow(4)
    visitor.press("Compare")
    visitor.press("Pin this run")
    visitor.tab("Model")
    visitor.drawn(3)
    hold(1200)
    visitor.page.get_by_role("checkbox", name="microwave").click()
    follow(3)
    visitor.press("Reset")
    visitor.press("Instruments")
    visitor.drawn(2)
    hold(3000)
    return frames


def main() -> None:
    with chromium() as browser, serving(*DFGP, "dashboard", "--no-browser") as address:
        if not browser:
            raise SystemExit("This needs Chromium; `./run test` says how to get it.")
        (first, *rest), durations = zip(*record(Visitor(browser, address, _SIZE)), strict=True)
    OUTPUT.parent.mkdir(exist_ok=True)
    first.save(OUTPUT, save_all=True, append_images=rest, duration=durations, quality=_QUALITY)
    if (size := OUTPUT.stat().st_size) > _MOST_BYTES:
        raise SystemExit(f"The animation has {size:,} bytes; lower the quality.")
    print(f"Wrote {OUTPUT.relative_to(ROOT)}, {size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
