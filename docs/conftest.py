"""The examples in these pages run in an empty folder, and never download."""

import os
from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def _work_apart(request, tmp_path, monkeypatch):
    if "JAXTOMO_DATA" in os.environ:
        monkeypatch.setenv("JAXTOMO_DATA", str(Path(os.environ["JAXTOMO_DATA"]).resolve()))
    elif any("public:" in example.source for example in request.node.dtest.examples):
        pytest.skip("needs the public data: set JAXTOMO_DATA to their folder")
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.chdir(tmp_path)
