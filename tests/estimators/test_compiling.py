import os
import subprocess
import sys

_KERNEL = """
from scaledflow.estimators.arrays import compiled

@compiled
def double(x):
    return 2 * x

print(double(21))
"""


def test_a_loop_compiles_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache's folders would go, which stops root too."""
    (tmp_path / "kernel.py").write_text(_KERNEL)
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment["HOME"] = str(tmp_path / "home")
    done = subprocess.run([sys.executable, tmp_path / "kernel.py"], env=environment, capture_output=True, text=True)
    assert done.stdout == "42\n", done.stderr
    assert done.stderr.count("Set NUMBA_CACHE_DIR to") == 1


def test_a_read_only_install_keeps_its_loops_in_the_users_cache(tmp_path):
    (tmp_path / "kernel.py").write_text(_KERNEL + "print(len(double.stats.cache_hits))")
    (tmp_path / "__pycache__").touch()
    environment = {key: value for key, value in os.environ.items() if key not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
    environment["HOME"] = str(tmp_path / "home")
    command = [sys.executable, tmp_path / "kernel.py"]
    runs = [subprocess.run(command, env=environment, capture_output=True, text=True) for _ in range(2)]
    assert [(done.stdout, done.stderr) for done in runs] == [("42\n0\n", ""), ("42\n1\n", "")]
    assert list((tmp_path / "home").rglob("kernel.double-*.nbi"))


def test_a_cached_loop_follows_an_upgrade_of_what_it_imports(tmp_path):
    (package := tmp_path / "loops").mkdir()
    head = "from scaledflow.estimators.arrays import compiled\n"
    (package / "inner.py").write_text(f"{head}from loops.rates import RATE\n@compiled\ndef grown(x): return RATE * x")
    (package / "outer.py").write_text(f"{head}from loops import inner\n@compiled\ndef paid(x): return inner.grown(x)")

    def run(rate):
        (package / "rates.py").write_text(f"RATE = {rate}")
        code = "from loops.outer import paid; print(paid(7), len(paid.stats.cache_hits))"
        return subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True, text=True).stdout

    assert [run(2), run(2), run(3)] == ["14 0\n", "14 1\n", "21 0\n"]


def test_a_cached_loop_survives_the_renaming_of_a_class_that_it_takes(tmp_path):
    def run(name):
        head = "from collections import namedtuple\nfrom scaledflow.estimators.arrays import compiled\n"
        loop = f"{name} = namedtuple('{name}', 'a b')\n@compiled\ndef add(x): return x.a + x.b\n"
        (tmp_path / "loops.py").write_text(head + loop)
        code = f"import loops; print(loops.add(loops.{name}(1, 2)))"
        return subprocess.run([sys.executable, "-Bc", code], cwd=tmp_path, capture_output=True, text=True).stdout

    assert [run("Pair"), run("Couple")] == ["3\n", "3\n"]
