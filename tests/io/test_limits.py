import os
import subprocess
import sys
import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from trace_files import write

import jaxtomo as jt
from jaxtomo.io import limits
from jaxtomo.io.inputs import read_picks
from jaxtomo.machine import group_limits


def hollow_npz(shape):
    with zipfile.ZipFile("a.npz", "w") as archive, archive.open("v.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<i2", "fortran_order": False, "shape": shape})
    return "a.npz"


def hollow_netcdf(shape):
    with netCDF4.Dataset("a.nc", "w") as file:
        for name, size in zip("zx", shape, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", (name,))[:] = np.arange(size)
        file.createVariable("v", "f4", ("z", "x"), zlib=True)
    return "a.nc"


def hollow_rsf(shape):
    Path("a.rsf").write_text(f"n1={shape[0]} n2={shape[1]} d1=1 d2=1 in=b")
    return "a.rsf"


def hollow_segy(shape):
    path = write(Path("a.sgy"), np.ones((1, shape[0])))
    os.truncate(path, 3600 + shape[1] * (240 + 4 * shape[0]))
    return path


def diagonal_table(shape):
    Path("a.csv").write_text("x,z,v\n" + "".join(f"{k},{k},1500\n" for k in range(shape[0])))
    return "a.csv"


@pytest.mark.parametrize("make", [hollow_npz, hollow_netcdf, hollow_rsf, hollow_segy, diagonal_table])
@pytest.mark.parametrize(("side", "message"), [(10_001, "past the limit"), (9000, "this machine allows")])
def test_a_model_is_refused_by_its_shape(monkeypatch, make, side, message):
    monkeypatch.setattr(limits, "machine_memory", lambda: 2**30)
    with pytest.raises(jt.InputError, match=message):
        jt.load_model(make((side, side)), spacing=(1, 1))


def test_short_lines_are_counted_before_they_are_split(monkeypatch):
    monkeypatch.setattr(limits, "machine_memory", lambda: 2**27)
    Path("a.csv").write_text("sx,rx,t\n" + "0,1,1\n" * 10**6)
    with pytest.raises(jt.InputError, match="this machine allows"):
        read_picks(Path("a.csv"))


@pytest.mark.parametrize(
    ("entry", "files"),
    [
        ("0::/jobs/7", {"jobs/7/memory.max": "max", "jobs/memory.max": "1000", "other/memory.max": "5"}),
        ("0::/", {"memory.max": "1000"}),
        ("3:cpu:/other\n4:memory:/jobs/7", {"memory/jobs/7/memory.limit_in_bytes": "1000"}),
    ],
)
def test_limits_of_control_groups(tmp_path, entry, files):
    for name, text in {"proc/self/cgroup": entry, **{f"sys/fs/cgroup/{n}": text for n, text in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert group_limits(str(tmp_path)) == [1000]


def test_a_refusal_under_ulimit():
    command = f'ulimit -v 4000000; exec "$0" -m jaxtomo info {hollow_netcdf((9900, 9900))}'
    done = subprocess.run(["bash", "-c", command, sys.executable], capture_output=True, text=True)
    assert done.returncode == 2 and "this machine allows" in done.stderr and "Traceback" not in done.stderr
