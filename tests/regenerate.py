"""Write docs/reference/settings.md, and add all that is new to tests/public_surface.txt.

    python tests/regenerate.py

It takes nothing out of that list: a name that is gone is a broken promise.
"""

import public_surface
import settings_page
from manual import DOCS

if __name__ == "__main__":
    (DOCS / "reference/settings.md").write_text(settings_page.page(), "utf-8")
    lines = sorted(public_surface.promised() | public_surface.present())
    public_surface.PROMISE.write_text("".join(f"{line}\n" for line in lines), "utf-8")
