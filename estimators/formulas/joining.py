"""The columns of several shards' policies, as one."""

from collections.abc import Sequence

import numpy as np

from scaledflow.estimators.formulas.columns import Labels, PolicyColumns


def joined(parts: Sequence[PolicyColumns]) -> PolicyColumns:
    numbers = {name: np.concatenate([part.numbers[name] for part in parts]) for name in parts[0].numbers}
    labels = {name: _labels([part.labels[name] for part in parts]) for name in parts[0].labels}
    return PolicyColumns(sum(map(len, parts)), numbers, labels)


def _labels(parts: Sequence[Labels]) -> Labels:
    texts = [names[code] if code >= 0 else None for codes, names in parts for code in codes]
    place = {text: n for n, text in enumerate(sorted({text for text in texts if text is not None}))}
    return Labels(np.array([-1 if text is None else place[text] for text in texts], np.int32), list(place))
