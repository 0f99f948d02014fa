"""A cluster without workers, whose tasks take turns in this process."""

import pickle
from pathlib import Path


class InTurn:
    """Tasks and results are pickled, as for a worker."""

    def __init__(self, compute, folder):
        self.folder, self.shards, self.threads, self.memory_limit = Path(folder), compute.shards, compute.workers, None
        self.folder.mkdir(parents=True, exist_ok=True)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def map(self, function, items):
        sent = (pickle.loads(pickle.dumps((function, item))) for item in items)
        return [pickle.loads(pickle.dumps(work(item))) for work, item in sent]
