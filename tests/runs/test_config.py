import re
from pathlib import Path

import pytest

from jaxtomo import InputError
from jaxtomo.config.files import all_keys, keys_of, to_toml
from jaxtomo.methods.catalog import config_class
from jaxtomo.runs.configs import make_config, read_config
from jaxtomo.runs.sweep_file import read_sweep

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("data.eror=1", "unknown key 'data.eror': did you mean 'data.error'"),
        ("error=1", "did you mean 'data.error'"),
        ("optimiser.name=adam", "did you mean 'optimizer.name'"),
        ("data.error=-1", "data.error: input should be greater than 0"),
        ("data.error=nan", "data.error: .*finite"),
        ("data.error=small", "data.error: .*number"),
        ("data.error", "must be KEY=VALUE"),
        ("data=3", "must be a table"),
        ("format_version=3", "upgrade"),
    ],
)
def test_bad_keys_are_named(setting, message):
    with pytest.raises(InputError, match=message):
        make_config({}, [setting])


def test_files_are_found_beside_the_config_and_it_writes_back(tmp_path):
    (tmp_path / "a.toml").write_text('[data]\nfile = "picks.sgt"\n[grid]\nspacing = 2\n')
    config = read_config(tmp_path / "a.toml", ["data.error=.5e-3"])
    assert (config.data.file, config.data.error, config.grid.spacing) == (str(tmp_path / "picks.sgt"), 5e-4, [2, 2])
    (tmp_path / "b.toml").write_text(to_toml(keys_of(config), tmp_path))
    assert read_config(tmp_path / "b.toml") == config


def test_shipped_configs_load(data):
    assert all(read_config(path).method for path in (ROOT / "configs").glob("*.toml"))
    for path in (ROOT / "configs/sweeps").glob("*.toml"):
        assert len({trial.name for trial in read_sweep(path, ())[1] if not isinstance(trial.config, str)}) > 5


def test_every_key_is_documented():
    page = (ROOT / "docs/configs.md").read_text()
    assert [
        key for key in all_keys(config_class()) if "`{}`".format(re.sub(r"^(joint[.][a-z]+).*", r"\1", key)) not in page
    ] == []


def test_a_config_as_windows_saves_it_and_in_any_case(tmp_path):
    (tmp_path / "a.toml").write_bytes(
        'Title = "Süd"\r\nMethod = "PAST"\r\n[Optimizer]\r\nloss = "Huber "'.encode("utf-16")
    )
    config = read_config(tmp_path / "a.toml")
    assert (config.title, config.method, config.optimizer.loss) == ("Süd", "past", "huber")
