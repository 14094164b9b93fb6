"""Runs every benchmark, or those named on the command line."""

import importlib
import os
import pkgutil
import sys
import tempfile
from pathlib import Path


def main(names: list[str]) -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    found = [entry.name for entry in pkgutil.iter_modules([str(Path(__file__).parent)])]
    for name in names or [name for name in found if not name.startswith("_")]:
        module = importlib.import_module(f"{__package__}.{name}")
        if hasattr(module, "run"):
            print(f"\n{name}: {(module.__doc__ or '').splitlines()[0]}", flush=True)
            with tempfile.TemporaryDirectory() as folder:
                for figure in module.run(Path(folder)):
                    print(f"  {figure}", flush=True)


main(sys.argv[1:])
