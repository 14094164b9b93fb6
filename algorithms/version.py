"""The release number, whose only home is metadata.txt."""

import configparser
from pathlib import Path


def _read_version() -> str:
    metadata = configparser.ConfigParser()
    metadata.read(Path(__file__).resolve().parents[1] / "metadata.txt", encoding="utf-8")
    return metadata["general"]["version"]


VERSION = _read_version()
