"""The papers' algorithms, one individual at a time, in plain Python. It shares no code with gpude,
only the addresses of its random draws, which docs/architecture.md lists."""

import math
from fractions import Fraction

SAMPLING, PARENTS, CROSSOVER, CONTROL, REPAIRING, RESAMPLING, _, BREAKING, MUTATING = range(9)


def philox(counter, key):
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        p, q = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (q >> 32) ^ b ^ k0, q % 2**32, (p >> 32) ^ d ^ k1, p % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


class OutOfBudget(Exception):
    pass


class Run:
    def __init__(self, function, bounds, settings, seed, number, budget):
        self.function, self.bounds, self.settings = function, bounds, settings
        self.seed, self.number, self.budget = seed, number, budget
        self.dim, self.size = len(bounds), settings.population
        self.generation, self.history, self.best = 0, [], 0
        self.x = [self.random_point(i) for i in range(self.size)]
        self.f = [self.evaluate(x) for x in self.x]
        self.best = self.f.index(min(self.f))
        self.F, self.CR = [0.5] * self.size, [0.9] * self.size
        try:
            while len(self.history) < budget:
                self.generation += 1
                getattr(self, type(settings).__name__.lower())()
        except OutOfBudget:
            pass

    def evaluate(self, x):
        if len(self.history) == self.budget:
            raise OutOfBudget
        self.history.append(self.function(x))
        return self.history[-1]

    # Draws

    def word(self, i, purpose, k):
        counter = self.number, self.generation, i, purpose << 24 | k // 4
        return philox(counter, (self.seed % 2**32, self.seed >> 32))[k % 4]

    def happens(self, chance, i, purpose, k):
        return self.word(i, purpose, k) < round(chance * 2**32)

    def random_coordinate(self, i, purpose, j):
        bits = self.word(i, purpose, 2 * j + 1) << 32 | self.word(i, purpose, 2 * j)
        low, high = self.bounds[j]
        return low + (bits >> 12) / 2**52 * (high - low)

    def random_point(self, i):
        return [self.random_coordinate(i, SAMPLING, j) for j in range(self.dim)]

    # Operators

    def mutant(self, x, i, mates, F, mutation, purpose=PARENTS, first_word=0):
        left, donors = [k for k in mates if k != i], []
        while left and len(donors) < 5:
            word = self.word(i, purpose, first_word + 1 + len(donors))
            donors.append(x[left.pop(word * len(left) >> 32)])
        best, own = x[self.best], x[i]
        a, b, c, d, e = donors + [None] * (5 - len(donors))
        coordinate = {
            "rand/1": lambda j: a[j] + F * (b[j] - c[j]),
            "best/1": lambda j: best[j] + F * (a[j] - b[j]),
            "rand/2": lambda j: a[j] + F * ((b[j] - c[j]) + (d[j] - e[j])),
            "best/2": lambda j: best[j] + F * ((a[j] - b[j]) + (c[j] - d[j])),
            "current-to-best/1": lambda j: own[j] + F * ((a[j] - b[j]) + (best[j] - own[j])),
            "rand-to-best/1": lambda j: a[j] + F * ((b[j] - c[j]) + (best[j] - a[j])),
        }[mutation]
        return [coordinate(j) for j in range(self.dim)]

    def crossed(self, i, CR, kind):
        def passes(k):
            return self.word(i, CROSSOVER, k // 2) >> 16 * (k % 2) & 0xFFFF < round(CR * 65536)

        start = self.word(i, PARENTS, 0) * self.dim >> 32
        if kind == "bin":
            return [j for j in range(self.dim) if j == start or passes(j)]
        taken = [start]
        while len(taken) < self.dim and passes(len(taken) - 1):
            taken.append((taken[-1] + 1) % self.dim)
        return taken

    def repaired(self, u, i, j, parent, rule, again):
        low, high = self.bounds[j]
        if low <= u <= high or rule == "none":
            return u
        bound = low if u < low else high
        if rule == "clip":
            return bound
        if rule == "midpoint":
            return (parent + bound) / 2
        if rule == "reflect":
            return self.repaired(2 * bound - u, i, j, parent, rule, again)
        if rule == "periodic":
            width = high - low
            return high - (low - u) % width if u < low else low + (u - high) % width
        for attempt in range(10 if rule == "resample" else 0):
            if low <= (u := again(attempt)[j]) <= high:
                return u
        return self.random_coordinate(i, REPAIRING, j)

    def trial(self, x, i, F, CR, rule, strategy="rand/1/bin", mates=None):
        mutation, kind, mates = strategy[:-4], strategy[-3:], mates or range(self.size)

        def again(attempt):
            return self.mutant(x, i, mates, F, mutation, RESAMPLING, 8 * attempt)

        mutant, trial = self.mutant(x, i, mates, F, mutation), list(x[i])
        for j in self.crossed(i, CR, kind):
            trial[j] = self.repaired(mutant[j], i, j, x[i][j], rule, again)
        return trial

    def compete(self, i, trial):
        value = self.evaluate(trial)
        if value > self.f[i]:
            return False
        self.x[i], self.f[i] = trial, value
        return True

    # Generations

    def de(self):
        s = self.settings
        immediate = getattr(s, "updating", None) == "immediate"
        F = s.F + getattr(s, "dither", 0) * (self.word(0, CONTROL, 0) / 2**32)
        donors = self.x if immediate else list(self.x)
        best, least = self.best, self.f[self.best]
        for i in range(self.size):
            self.compete(
                i, self.trial(donors, i, F, s.CR, s.repair, getattr(s, "strategy", "rand/1/bin"))
            )
            if self.f[i] < least:
                best, least = i, self.f[i]
            if immediate:
                self.best = best
        self.best = best

    def mdea(self):
        self.de()
        wanted = math.floor(self.size * Fraction(str(self.settings.R)))
        count = min(wanted, self.budget - len(self.history))
        ranked = sorted(range(self.size), key=self.f.__getitem__)
        for i in sorted(ranked[self.size - count :]):
            self.x[i] = self.random_point(i)
            self.f[i] = self.evaluate(self.x[i])

    def ide(self):
        s = self.settings
        if (self.generation - 1) % s.shuffle_every == 0:
            ranked = sorted(range(self.size), key=self.f.__getitem__)
            self.x, self.f = [self.x[i] for i in ranked], [self.f[i] for i in ranked]
        for i in range(self.size):
            mates = range(i % s.subpopulations, self.size, s.subpopulations)
            self.compete(i, self.trial(self.x, i, s.F, s.CR, s.repair, mates=mates))

    def jde(self):
        self.self_adaptive(self.settings.repair, 0, False)

    def sacdehas(self):
        self.self_adaptive("periodic", self.settings.p, self.settings.uniform_mutation == "vector")

    def self_adaptive(self, rule, p, whole_vector):
        donors = list(self.x)
        for i in range(self.size):
            F, CR = self.F[i], self.CR[i]
            if self.happens(0.1, i, CONTROL, 0):
                F = 0.1 + 0.9 * (self.word(i, CONTROL, 1) / 2**32)
            if self.happens(0.1, i, CONTROL, 2):
                CR = self.word(i, CONTROL, 3) / 2**32
            trial = self.trial(donors, i, F, CR, rule)
            for j in range(self.dim):
                if self.happens(p, i, MUTATING, 0 if whole_vector else j):
                    trial[j] = self.random_coordinate(i, SAMPLING, j)
            if self.compete(i, trial):
                self.F[i], self.CR[i] = F, CR
            elif self.happens(p, i, BREAKING, 0):
                break
