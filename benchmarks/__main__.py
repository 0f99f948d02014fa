"""python -m benchmarks [GROUP ...] [--policies N]"""

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import cluster, fits, peers, runs, segments
from benchmarks.book import mixed
from benchmarks.book import peers as book_peers

GROUPS = {
    "fits": fits.compare,
    "peers": peers.compare,
    "runs": runs.compare,
    "segments": segments.compare,
    "book": mixed.compare,
    "big-book": mixed.ten_times,
    "book-peers": book_peers.compare,
    "start": runs.start_up,
    "cluster": cluster.compare,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"any of {', '.join(GROUPS)}; all by default")
    parser.add_argument("--policies", type=int, default=1_000_000, help="the largest runs take ten times as many")
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - GROUPS.keys():
        parser.error(f"unknown group {unknown.pop()}")
    print("| Work | Seconds | Against | Seconds | Ratio | Target |\n|---|--:|---|--:|--:|---|")
    for name in arguments.groups or GROUPS:
        with TemporaryDirectory() as folder:
            for line in GROUPS[name](arguments.policies, Path(folder)):
                print(line, flush=True)


if __name__ == "__main__":
    main()
