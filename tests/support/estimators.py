"""The estimators, one instant at a time, with every risk set summed afresh."""

from collections import defaultdict
from math import exp


class Saj:
    """The scaled Aalen-Johansen estimator. It is `forward` if the paths have forces.

    `weights` multiply the policies. They may be arrays, which runs many weightings at once.
    """

    def __init__(self, paths, states, state, start=0, weights=None, floor=0):
        self.paths, self.weights, self.floor = paths, weights or [1] * len(paths), floor
        self.p = {name: int(name == state) for name in states}
        self.hazards, self.forces = defaultdict(int), paths[0].forces if paths else {}

    def h(self, path, step, time):
        return path.h(step, time)

    def risk(self, steps, time):
        """I_j, for each state whose risk set has any weight."""
        total = {}
        for path, weight, step in zip(self.paths, self.weights, steps, strict=True):
            if step and (h := self.h(path, step, time)):
                total[step.state] = total.get(step.state, 0) + weight * h
        return total

    def jump(self, time):
        """Make all the jumps at `time`. Returns (from, to, the mass that arrives) for each."""
        visits, arrivals = [path.at(time) for path in self.paths], []
        for sub_step in range(1, max(map(len, visits), default=0)):
            steps = [visit[:sub_step][-1] if visit else None for visit in visits]
            jumps = [(i, visit[sub_step - 1], visit[sub_step]) for i, visit in enumerate(visits) if visit[sub_step:]]
            arrivals += self.move(time, steps, jumps)
        return arrivals

    def move(self, time, steps, jumps):
        before, risk, arrivals = dict(self.p), self.risk(steps, time), []
        for i, old, new in jumps:
            if old.state in risk:
                share = self.weights[i] / (max(risk[old.state], self.floor) if self.floor else risk[old.state])
                leaves, arrives = (share * self.h(self.paths[i], step, time) for step in (old, new))
                self.p[old.state] = self.p[old.state] - before[old.state] * leaves
                self.p[new.state] = self.p[new.state] + before[old.state] * arrives
                self.hazards[old.state, new.state] = self.hazards[old.state, new.state] + arrives
                arrivals.append((old.state, new.state, before[old.state] * arrives))
        return arrivals

    def growth(self, start, time):
        """The ratio by which each p_j changes from `start` to `time`, with no event between."""
        if not self.forces:
            return {}
        steps = [path.after(start) for path in self.paths]
        before, after = self.risk(steps, start), self.risk(steps, time)
        unobserved = {state: exp(-pieces[0][1] * (time - start)) for state, pieces in self.forces.items()}
        return unobserved | {state: after[state] / before[state] for state in before}

    def is_blind(self, time):
        mixed = [state for state, pieces in self.forces.items() if len(pieces) > 1 and abs(self.p[state]) > 1e-13]
        return any(state not in self.risk([path.after(time) for path in self.paths], time) for state in mixed)

    def drifted(self, start, time):
        growth = self.growth(start, time)
        return {state: mass * growth.get(state, 1) for state, mass in self.p.items()}


class Classic(Saj):
    def h(self, path, step, time):
        return 1


class Separable(Saj):
    def __init__(self, paths, states, state, start=0, weights=None, floor=0):
        super().__init__(paths, states, state, start, weights)
        self.classic = Classic(paths, states, state, start, weights)
        first = [path.after(start) if start or state != path.steps[0].state else path.steps[0] for path in paths]
        total = sum(w * path.h(step, start) for w, path, step in zip(self.weights, paths, first, strict=True))
        self.mean = total / sum(self.weights) if paths else 0

    def move(self, time, steps, jumps):
        count, arrivals = self.classic.risk(steps, time), []
        for i, old, new in jumps if self.mean else ():
            w = self.weights[i] * self.classic.p[old.state] / count[old.state] / self.mean
            self.p[old.state] -= w * self.paths[i].h(old, time)
            self.p[new.state] += w * self.paths[i].h(new, time)
            arrivals.append((old.state, new.state, w * self.paths[i].h(new, time)))
        self.classic.move(time, steps, jumps)
        return arrivals


class PlainAverage(Saj):
    """The mean of the policies' own H, weighted by size. It means something only without censoring."""

    def __init__(self, paths, states, state, start=0, weights=None, floor=0):
        super().__init__(paths, states, state, start, weights)
        first = [path.after(start) if start or state != path.steps[0].state else path.steps[0] for path in paths]
        self.total = sum(path.h(step, start) for path, step in zip(paths, first, strict=True))

    def move(self, time, steps, jumps):
        steps = list(steps)
        for i, _, new in jumps:
            steps[i] = new
        self.p = self._mean(steps, time)
        return [(old.state, new.state, self.paths[i].h(new, time) / self.total) for i, old, new in jumps]

    def drifted(self, start, time):
        return self._mean([path.after(start) for path in self.paths], time) if self.forces else self.p

    def _mean(self, steps, time):
        risk = self.risk(steps, time)
        return {state: risk.get(state, 0) / self.total for state in self.p} if self.total else self.p
