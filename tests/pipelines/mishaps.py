"""Kills real runs, or denies them disk space: mishaps.py FOLDER kills|disk. test_faults.py starts it.

Each run is a fork of this process, which saves it the imports.
"""

import os
import resource
import shutil
import signal
import sys
import time
from functools import partial
from itertools import count
from pathlib import Path

from support.small_book import contents, edit, manifest, publish, write_book

from scaledflow.assets.publishing.verify import verify
from scaledflow.pipelines.cli.commands import main

HOME, MISHAP = Path(sys.argv[1]), sys.argv[2]
OUT, LAST_GOOD = HOME / "out", HOME / "last-good"


def command():
    sys.argv = ["scaledflow", "run", str(HOME / "valuation.toml")]
    try:
        main()
    except SystemExit as ended:
        return ended.code


def run(prepare=lambda: None, kill_after=None):
    """The exit status of one run."""
    if not (child := os.fork()):
        status = 70  # a traceback
        try:
            signal.alarm(120)  # a hang must not outlast the test
            prepare()
            status = command()
        except BaseException as error:
            print(repr(error), file=sys.stderr)
        finally:
            sys.stderr.flush()
            os._exit(status)
    if kill_after is not None:
        time.sleep(kill_after)
        os.kill(child, signal.SIGKILL)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def die_at_change(number):
    """Just before the run's n-th rename or removal in the output folder."""
    changes = count()

    def hook(event, arguments):
        if event in ("os.rename", "os.remove") and str(OUT) in str(arguments[0]) and next(changes) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(hook)


def restore():
    shutil.rmtree(OUT)
    shutil.copytree(LAST_GOOD, OUT)


def inspect_and_repair(wanted):
    """What the mishap left: the old outputs, the new ones, or a mixture that verify exposes."""
    faults = [verdict for verdict in verify(OUT) if verdict.role == "output" and verdict.fault]
    if contents(OUT) == contents(LAST_GOOD):
        left = "old"
    elif manifest(OUT) != manifest(LAST_GOOD):
        left = "new"
        assert not faults and contents(OUT, "*.csv") == wanted
    else:
        left = "mixed"
        assert faults
    publish(HOME / "valuation.toml", OUT)  # the same run without Dagster, in a third of the time
    assert contents(OUT, "*.csv") == wanted
    assert not any(verdict.fault for verdict in verify(OUT))
    assert not (OUT / ".scaledflow/work").exists()
    restore()
    return left


file = write_book(HOME)
edit(file, "in_force = true", "in_force = false")
assert command() == 0
shutil.copytree(OUT, LAST_GOOD)
# The next run changes some outputs, withdraws sensitivity.csv and adds those of the policies in force.
edit(file, "horizon = 4", "horizon = 3\nshifts = []")
edit(file, "in_force = false", "in_force = true")
assert command() == 0
wanted = contents(OUT, "*.csv")
restore()

if MISHAP == "disk":
    size = (OUT / "warehouse.duckdb").stat().st_size
    for limit in (0, 4096, size // 2, size, size + 1):
        status = run(partial(resource.setrlimit, resource.RLIMIT_FSIZE, (limit, limit)))
        print("outcome", status, inspect_and_repair(wanted), flush=True)
else:
    started = time.monotonic()
    assert run() == 0
    seconds, kills = time.monotonic() - started, 0
    restore()
    while run(partial(die_at_change, kills)) == -signal.SIGKILL:
        print("outcome killed", inspect_and_repair(wanted), flush=True)
        kills += 1
    restore()
    for moment in count(1):  # multiples of the golden ratio spread evenly over the run
        if run(kill_after=seconds * (moment * 0.618034 % 1)) == -signal.SIGKILL:
            print("outcome killed", inspect_and_repair(wanted), flush=True)
            kills += 1
        restore()
        if kills >= 50 and moment >= 20:
            break
