import re
from pathlib import Path

import numpy as np
from commands import jaxtomo, summary
from surveys import survey

WRONG = """
import jax

@jax.custom_vjp
def square(v):
    return v * v

square.defvjp(lambda v: (v * v, v), lambda v, w: (1.9 * v * w,))

def wrong(v, grid, data):
    return square(v / 1000)

def right(v, grid, data):
    return (v / 1000) ** 2

def broken(v, grid, data):
    return data["depth"]
"""


def test_the_documented_example_runs(tmp_path, request):
    page = (request.config.rootpath / "docs/objectives.md").read_text()
    files = dict(re.findall(r"`(\w+\.(?:py|toml))`:\n\n```\w+\n(.*?)```", page, re.S))
    for name, text in files.items():
        Path(name).write_text(text)
    assert len(files) == 2 and sum(text.count("\n") for text in files.values()) < 40
    survey(tmp_path / "picks.csv")
    assert jaxtomo("run", "delays.toml", "--out", "run") == 0
    assert summary(tmp_path / "run")["rms"] < 1.2 and abs(np.load("run/model.npz")["v"][2, 15] / 770 - 1) < 0.06


def test_a_wrong_adjoint_fails_the_check_and_errors_name_the_line(capsys):
    Path("rules.py").write_text(WRONG)
    Path("c.toml").write_text("start.velocity = 2000\ngrid = { z = [0, 50], x = [0, 50], spacing = 10 }\n")
    assert jaxtomo("check-gradient", "c.toml", method="rules:right") == 0
    assert jaxtomo("check-gradient", "c.toml", method="rules:wrong") == 1
    assert "Taylor test FAILED" in capsys.readouterr().out and Path("c-taylor.png").stat().st_size > 5000
    assert jaxtomo("run", "c.toml", "--out", "run", method="rules:broken") == 2
    assert "rules.py, line 17: KeyError" in capsys.readouterr().err
