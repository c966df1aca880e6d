"""A plain dense simulator. It shares no code with the package, and reads only the public attributes."""

import functools
import itertools

import numpy as np

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1, -1])


def rotation(angle, generator):
    """exp(-i angle G), for G² = 1 and any shape of angles."""
    angle = np.asarray(angle)[..., None, None]
    return np.cos(angle) * np.eye(2) - 1j * np.sin(angle) * generator


class Dense:
    def __init__(self, problem, ansatz):
        self.problem, self.ansatz, self.kind = problem, ansatz, type(ansatz).__name__
        self.n = n = len(problem.variables)
        self.bits = (np.arange(2**n)[:, None] >> np.arange(n)[::-1]) & 1
        self.spins = 1 - 2 * self.bits
        columns = [[problem.variables.index(label) for label in term] for term in problem.terms]
        self.signs = np.array([self.spins[:, c].prod(axis=1) for c in columns]).reshape(len(columns), 2**n).T
        self.costs = problem.offset + self.signs @ problem.weights
        self.feasible = np.ones(2**n, bool)
        for rule in problem.constraints:
            total = sum(c * self.bits[:, problem.variables.index(u)] for u, c in rule.coefficients.items())
            self.feasible &= total >= (-np.inf if rule.low is None else rule.low) - 1e-9
            self.feasible &= total <= (np.inf if rule.high is None else rule.high) + 1e-9

    @functools.cached_property
    def initial(self):
        omega, lam = np.pi / 2, 0.0
        if hasattr(own := getattr(self.ansatz, "initial_state", None), "amplitudes"):
            state = own.amplitudes[self.bits @ 2 ** np.arange(self.n)] * self.feasible
            return state / np.linalg.norm(state)
        if self.kind == "WarmStart":
            omega = self.ansatz.theta
        elif getattr(self.ansatz, "initial_state", None) is not None:
            omega, lam = self.ansatz.initial_state.omega, self.ansatz.initial_state.lam
        omega, lam = np.broadcast_to(omega, self.n), np.broadcast_to(lam, self.n)
        qubits = [(rotation(b / 2, Z) @ rotation(a / 2, Y))[:, 0] for a, b in zip(omega, lam)]
        state = functools.reduce(np.kron, qubits, np.ones(1, complex)) * self.feasible
        return state / np.linalg.norm(state)

    def phases(self, gamma):
        if getattr(self.ansatz, "threshold", None) is None:
            return self.signs @ (gamma * self.problem.phase_weights)
        sign = 1 if self.problem.sense == "max" else -1
        return gamma * (sign * (self.costs - self.ansatz.threshold) > 1e-9)

    def pairs(self):
        """The XY mixer's gates, in order."""
        if not isinstance(self.ansatz.pairs, str):
            return [[self.problem.variables.index(u) for u in pair] for pair in self.ansatz.pairs]
        pairs = []
        for rule in self.problem.constraints:
            group = [self.problem.variables.index(u) for u in rule.coefficients]
            if self.ansatz.pairs == "complete" or len(group) == 2:
                pairs += itertools.combinations(group, 2)
            else:
                pairs += [
                    *zip(group[::2], group[1::2]),
                    *zip(group[1::2], group[2::2]),
                    (group[0], group[-1]),
                ]
        return pairs

    def exchanged(self, state, angle, u, v):
        differ = self.bits[:, u] != self.bits[:, v]
        swapped = state.reshape((2,) * self.n).swapaxes(u, v).ravel()
        return np.where(differ, np.cos(angle) * state - 1j * np.sin(angle) * swapped, state)

    def times_string(self, state, letters):
        for label, letter in letters:
            shaped = state.reshape(2 ** self.problem.variables.index(label), 2, -1)
            state = ({"X": X, "Y": Y, "Z": Z}[letter] @ shaped).ravel()
        return state

    def mixers(self, layer):
        """One matrix per qubit."""
        own = {name: x * np.ones(self.n) for name, x in layer.items() if name != "gamma"}
        if self.kind == "XQAOA":
            return rotation(own.get("alpha", own.get("beta")), Y) @ rotation(own.get("beta", 0), X)
        if self.kind == "FreeAxis":
            axis = np.cos(own["theta"]), -np.sin(own["theta"]), 0
        elif self.kind == "WarmStart":
            axis = -np.sin(self.ansatz.theta), 0, -np.cos(self.ansatz.theta)
        else:
            axis = (1, 0, 0) if self.ansatz.axes is None else np.transpose(self.ansatz.axes)
        return rotation(own["beta"], sum(map(np.multiply.outer, axis, (X, Y, Z))))

    def mixed(self, state, layer):
        if self.kind == "XYMixer":
            for u, v in self.pairs() * self.ansatz.steps:
                state = self.exchanged(state, layer["beta"] / self.ansatz.steps, u, v)
        elif self.kind == "PauliMixer":
            for size, letters in self.ansatz.terms * self.ansatz.steps:
                angle = size * layer["beta"] / self.ansatz.steps
                state = np.cos(angle) * state - 1j * np.sin(angle) * self.times_string(state, letters)
        elif self.kind == "GroverMixer":
            state = state + (np.exp(-1j * layer["beta"]) - 1) * np.vdot(self.initial, state) * self.initial
        else:
            for qubit, matrix in enumerate(self.mixers(layer)):
                state = (matrix @ state.reshape(2**qubit, 2, -1)).ravel()
        return state

    def state(self, angles):
        state = self.initial
        for index in range(self.ansatz.depth):
            layer = {name: np.atleast_1d(x)[index] for name, x in angles.items()}
            state = self.mixed(state * np.exp(-1j * self.phases(layer["gamma"])), layer)
        return state

    def probabilities(self, angles):
        return np.abs(self.state(angles)) ** 2

    def expectation(self, angles):
        return self.probabilities(angles) @ self.costs

    def correlations(self, angles):
        return self.probabilities(angles) @ self.signs

    def magnetizations(self, angles):
        return self.probabilities(angles) @ self.spins

    def distribution(self, angles):
        costs, level = np.unique(self.costs[self.feasible].round(11), return_inverse=True)
        return costs, np.bincount(level, self.probabilities(angles)[self.feasible])

    def cvar(self, angles, alpha):
        order = np.argsort(self.costs if self.problem.sense == "min" else -self.costs)
        taken = np.diff(np.minimum(np.cumsum(self.probabilities(angles)[order]), alpha), prepend=0)
        return taken @ self.costs[order] / alpha

    def gibbs(self, angles, eta):
        sign = 1 if self.problem.sense == "max" else -1
        return sign * np.log(self.probabilities(angles) @ np.exp(sign * eta * self.costs))

    def optimum_probability(self, angles):
        return self.distribution(angles)[1][-1 if self.problem.sense == "max" else 0]


def gradient(function, angles, step=2e-3):
    """Central differences of eighth order, good to about 1e-12 for weights near one."""
    stencil = {1: 4 / 5, 2: -1 / 5, 3: 4 / 105, 4: -1 / 280}
    result = {name: np.zeros(np.shape(x)) for name, x in angles.items()}
    for name, slopes in result.items():
        for index in np.ndindex(slopes.shape):
            for distance, weight in stencil.items():
                for sign in (1, -1):
                    moved = np.array(angles[name], float)
                    moved[index] += sign * distance * step
                    slopes[index] += sign * weight * function(angles | {name: moved}) / step
    return result


class Mixed(Dense):
    """A plain density matrix, with each channel as its Kraus operators."""

    def __init__(self, problem, ansatz, noise):
        super().__init__(problem, ansatz)
        self.rates = {name: np.broadcast_to(getattr(noise, name), self.n) for name in vars(noise)}

    def on_qubit(self, matrix, qubit):
        return np.kron(np.kron(np.eye(2**qubit), matrix), np.eye(2 ** (self.n - 1 - qubit)))

    @functools.cached_property
    def channels(self):
        found = []
        for qubit, (p, q, g, _) in enumerate(zip(*self.rates.values())):
            depolarizing = [
                np.sqrt(1 - 3 * p / 4) * np.eye(2),
                *(np.sqrt(p / 4) * pauli for pauli in (X, Y, Z)),
            ]
            dephasing = [np.sqrt(1 - q) * np.eye(2), np.sqrt(q) * Z]
            damping = [np.diag([1, np.sqrt(1 - g)]), np.array([[0, np.sqrt(g)], [0, 0]])]
            found += [[self.on_qubit(x, qubit) for x in each] for each in (depolarizing, dephasing, damping)]
        return found

    def probabilities(self, angles):
        rho = np.outer(self.initial, self.initial.conj())
        for index in range(self.ansatz.depth):
            layer = {name: np.atleast_1d(x)[index] for name, x in angles.items()}
            phases = np.exp(-1j * self.phases(layer["gamma"]))
            rho = phases[:, None] * rho * phases.conj()
            for operators in self.channels:
                rho = sum(kraus @ rho @ kraus.conj().T for kraus in operators)
            unitary = np.transpose([self.mixed(column, layer) for column in np.eye(2**self.n)])
            rho = unitary @ rho @ unitary.conj().T
        found = np.diag(rho).real
        for qubit, flips in enumerate(self.rates["readout"]):
            found = self.on_qubit((1 - flips) * np.eye(2) + flips * X, qubit) @ found
        return found

    def distribution(self, angles):
        costs, level = np.unique(self.costs.round(11), return_inverse=True)
        return costs, np.bincount(level, self.probabilities(angles))
