"""Starting in fresh processes: with empty, shared, unwritable, stale and damaged caches."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from scipy import stats

from tests.support import EXAMPLES, ROOT, SIGMAS, off_by

GAMMA = 'model.term={law = "custom", density = "r^2*x*exp(-r*x)", support = [0, inf], parameters = {r = %s}}'


def start(term, environment, folder=ROOT):
    words = ["estimate", EXAMPLES / "sum.toml", "--set", term, "--seed", "1", "--json"]
    command = [sys.executable, "-B", "-c", "from estimators.cli import main; main()", *words]
    return subprocess.Popen(command, env=environment, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def assert_answers(process, truth):
    out, err = process.communicate()
    assert (process.returncode, err) == (0, b"")
    result = json.loads(out)
    assert off_by(float(result["probability"]), truth) <= SIGMAS * result["relative_error"]


def copy_source(folder):
    for package in ("ldtools", "estimators"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))


def contents(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


def damage(path):
    """It stays readable: the machine code is overwritten, or a number in a formula is changed."""
    whole = path.read_bytes()
    damaged = whole[:400] + bytes(400) + whole[800:] if path.suffix == ".nbc" else whole.replace(b"x2", b"x3")
    assert damaged != whole
    path.write_bytes(damaged)
    return damaged


def test_two_processes_fill_one_cache_which_is_repaired_and_serves_new_values(tmp_path):
    """One story, since each start from an empty or a damaged cache takes seconds."""
    environment = os.environ | {"LDTOOLS_CACHE": f"{tmp_path}/formulas", "NUMBA_CACHE_DIR": f"{tmp_path}/kernels"}
    truth = stats.gamma(40).sf(120)
    for process in [start(GAMMA % 2, environment) for _ in range(2)]:
        assert_answers(process, truth)
    assert {path.relative_to(tmp_path).parts[0] for path in contents(tmp_path)} == {"formulas", "kernels"}

    damaged = {path: damage(path) for path in [*tmp_path.rglob("*.nbc"), *tmp_path.rglob("*.tree")]}
    assert {path.suffix for path in damaged} == {".nbc", ".tree"}
    assert_answers(start(GAMMA % 2, environment), truth)
    assert not [path for path, content in damaged.items() if path.exists() and path.read_bytes() == content]

    repaired = contents(tmp_path)
    assert_answers(start(GAMMA % 2.5, environment), stats.gamma(40).sf(150))
    assert contents(tmp_path) == repaired


@pytest.mark.skipif(os.name != "posix", reason="uses /dev/null as a home")
def test_nothing_needs_to_be_writable(tmp_path):
    copy_source(tmp_path)
    # A file in a cache folder's place stops even root, whom permissions do not.
    for source in list(tmp_path.rglob("__init__.py")):
        (source.parent / "__pycache__").touch()
    before, environment = contents(tmp_path), {"HOME": "/dev/null", "PYTHONPATH": str(tmp_path)}
    assert_answers(start("model.term.rate=1", environment, tmp_path), stats.gamma(20).sf(60))
    assert contents(tmp_path) == before


def test_a_constant_in_another_file_renews_a_kernel(tmp_path):
    copy_source(tmp_path)
    (tmp_path / "ldtools" / "__init__.py").write_text("")  # spares importing the mathematics
    (tmp_path / "estimators" / "probe.py").write_text(
        "from estimators.constant import VALUE\n"
        "from ldtools.numerics.compiler import Kernel\n"
        "@Kernel\n"
        "def write(out): out[0] = VALUE\n"
    )
    script = "import numpy; from estimators import probe; probe.write(out := numpy.zeros(1)); print(out[0])"
    environment = os.environ | {"NUMBA_CACHE_DIR": f"{tmp_path}/kernels"}
    for value in (1.0, 2.0):
        (tmp_path / "estimators" / "constant.py").write_text(f"VALUE = {value}")
        printed = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=environment)
        assert float(printed) == value
        assert len(list(tmp_path.rglob("*.nbc"))) == 1
