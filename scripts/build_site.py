"""Build the manual as a site, with Zensical. It needs the extra [docs].

python scripts/build_site.py [FOLDER]     (default: site; then open FOLDER/index.html)

Each file outside docs/ that the manual links to becomes a page of the site. So a link such as
`../examples/hovercraft.py` works both there and among the plain files. A broken link fails.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)\)")


def stage(folder: Path) -> None:
    """Copy the manual there, with a page for each outside file, and links to those pages."""
    shutil.copy(ROOT / "mkdocs.yml", folder)
    for package in ("docs", "shields", "fastrack_gym"):  # The API's page reads the docstrings.
        shutil.copytree(
            ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    for page in list((folder / "docs").glob("*.md")):
        text = page.read_text("utf-8")
        page.write_text(OUTSIDE.sub(r"](source/\1.md)", text), "utf-8")
        for name in OUTSIDE.findall(text):
            if (file := ROOT / name).is_file():
                listing = f"````{file.suffix[1:] or 'text'}\n{file.read_text('utf-8')}````"
                (copy := folder / "docs" / "source" / f"{name}.md").parent.mkdir(
                    parents=True, exist_ok=True
                )
                copy.write_text(
                    f"---\nsearch:\n  exclude: true\n---\n# `{name}`\n\n{listing}\n", "utf-8"
                )


def main(site: str = str(ROOT / "site")) -> int:
    with tempfile.TemporaryDirectory() as folder:
        stage(Path(folder))
        code = subprocess.call([sys.executable, "-m", "zensical", "build", "--strict"], cwd=folder)
        if not code:
            shutil.copytree(Path(folder, "site"), site, dirs_exist_ok=True)
    return code


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
