"""Run the quick tests with every direct dependency at the lowest version that we declare.

python3 scripts/lowest_versions.py [--venv FOLDER] [options of pytest]

Use the oldest Python that the project supports: old releases have no wheels for newer ones.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path
from typing import Any

from bootstrap import ROOT, TORCH

TOOLING = ("dev", "docs")  # Extras that the quick tests do not use.
_REQUIREMENT = re.compile(r"(?P<name>[\w.-]+)(?P<extras>\[.*?\])?(?P<versions>[^;]*)(?P<marker>.*)")


def lowest(project: dict[str, Any]) -> list[str]:
    """The requirements of pyproject.toml's `[project]` and of its extras, each at its floor."""
    extras = project["optional-dependencies"]
    listed = [line for name in extras if name not in TOOLING for line in extras[name]]
    pins = []
    for line in [*project["dependencies"], *listed]:
        parts = _REQUIREMENT.fullmatch(line)
        if parts and parts["name"] == project["name"]:
            continue
        if not parts or not (floor := re.search(r"[>=~]=\s*([\w.]+)", parts["versions"])):
            raise ValueError(f"pyproject.toml gives no lowest version for {line!r}")
        pins.append(f"{parts['name']}{parts['extras'] or ''}=={floor[1]}{parts['marker']}")
    return pins


def install_and_test(folder: Path, pytest_options: list[str]) -> int | str:
    """The exit code of the tests in a venv in `folder`, or why they could not run."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = lowest(project)
    print("Installing", ", ".join(pin.partition(";")[0] for pin in pins), flush=True)
    if not (folder / "pyvenv.cfg").exists():
        venv.create(folder, with_pip=True)
    python = str(folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))
    variables = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}
    variables.pop("PYTHONPATH", None)
    pip = [python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
    if subprocess.call([*pip, TORCH, *pins, "--editable", ROOT], env=variables):
        return "The lowest versions do not install together; the messages above say why."
    pytest = [python, "-m", "pytest", "-m", "not slow", *pytest_options]
    return subprocess.call(pytest, cwd=ROOT, env=variables)


def main() -> int | str:
    layout = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=layout, allow_abbrev=False
    )
    parser.add_argument("--venv", type=Path, metavar="FOLDER", help="keep the venv, to use again")
    options, pytest_options = parser.parse_known_args()
    try:
        with tempfile.TemporaryDirectory() as scratch:
            return install_and_test(Path(options.venv or scratch).resolve(), pytest_options)
    except (ValueError, OSError) as error:
        return str(error)
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
