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
