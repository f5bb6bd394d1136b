"""Programs and command lines that were written against the first release still mean the same."""

import inspect
import json
from operator import attrgetter
from pathlib import Path

import pytest
from commands import jaxtomo

import jaxtomo as jt
from jaxtomo.config.files import all_keys
from jaxtomo.methods.catalog import config_class
from jaxtomo.runs.configs import read_config
from jaxtomo.runs.sweep_file import read_sweep

RELEASE = Path(__file__).with_name("release_1")
PINNED = json.loads((RELEASE / "interface.json").read_text())


@pytest.mark.parametrize("name", PINNED["names"])
def test_a_name_keeps_its_arguments(name):
    found, pinned = attrgetter(name)(jt), PINNED["names"][name]
    assert name.partition(".")[0] in jt.__all__
    if pinned is None:
        return
    now = inspect.signature(found).parameters
    for place, (argument, kind, *default) in enumerate(pinned):
        assert now[argument].kind.name in (kind, "POSITIONAL_OR_KEYWORD")
        assert kind == "KEYWORD_ONLY" or list(now).index(argument) == place
        assert not default or repr(now[argument].default) == default[0]
    added = set(now) - {argument for argument, *_ in pinned}
    assert all(now[argument].default is not inspect.Parameter.empty for argument in added)


@pytest.mark.parametrize("command", PINNED["commands"])
def test_a_command_keeps_its_arguments_and_flags(command, capsys):
    pinned = PINNED["commands"][command]
    for flags in (pinned["required"], pinned["flags"]):
        words = [flag if flag in ("--overwrite", "--resume", "--segy") else f"{flag}=1" for flag in flags]
        # The parser would exit on a flag that it does not know. Past it, the settings are refused.
        assert jaxtomo(command, *["missing"] * pinned["arguments"], *words, no__such=1) == 2
        assert capsys.readouterr().err.startswith("jaxtomo: ")


def test_every_key_is_still_known():
    assert set(PINNED["keys"]) <= set(all_keys(config_class()))


def test_its_configs_and_sweeps_load(data):
    assert all(read_config(path).method for path in (RELEASE / "configs").glob("*.toml"))
    for path in (RELEASE / "configs/sweeps").glob("*.toml"):
        assert not any(isinstance(trial.config, str) for trial in read_sweep(path, ())[1])
