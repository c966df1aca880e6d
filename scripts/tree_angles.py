"""Computes jaxqaoa/_ansatz/tree_angles.json, the best angles of regular trees. It takes half an hour.

Each depth starts from the one before, stretched. Usage: python scripts/tree_angles.py
"""

import json
import math
from pathlib import Path

import jax
import numpy as np
from scipy import optimize

import jaxqaoa as jq

DEGREES = {2: (2, 3, 4, 6, math.inf), 3: (2, 4, math.inf), 4: (2, 5, math.inf), 6: (2, 7, math.inf)}
DEEPEST = 10
TABLE = Path(__file__).parents[1] / "jaxqaoa" / "_ansatz" / "tree_angles.json"


def best_angles(degree, order, start, inverse_hessian):
    """From `start`, as `(γ √degree, β)`."""
    tree, unit = jq.regular_tree(degree, start.shape[1], order), 0.5 if math.isinf(degree) else degree**-0.5

    def loss(flat):
        gamma, beta = flat.reshape(2, -1)
        value, slopes = tree.value_and_grad({"gamma": unit * gamma, "beta": beta})
        return -float(value) / unit, -np.append(slopes["gamma"], np.asarray(slopes["beta"]) / unit)

    options = {"gtol": 1e-7 if start.shape[1] <= 6 else 1e-4, "hess_inv0": inverse_hessian}
    found = optimize.minimize(loss, start.ravel(), jac=True, method="BFGS", options=options)
    print(
        f"order {order}, degree {degree}, depth {start.shape[1]}: {-found.fun * unit:.8f}, "
        f"{found.nfev} calls",
        flush=True,
    )
    return found.x.reshape(2, -1)


def main():
    jax.config.update("jax_enable_x64", True)
    cases = [(order, degree) for order, degrees in DEGREES.items() for degree in degrees]
    found = {(order, degree): [np.array([[1.0], [0.8 / order**0.8]])] for order, degree in cases}
    for depth in range(1, DEEPEST + 1):
        for order, degree in cases:
            earlier = found[order, degree][-1]
            places = np.linspace(0, earlier.shape[1] - 1, depth)
            start = np.array([np.interp(places, np.arange(len(row)), row) for row in earlier])
            guess = np.diag(np.repeat([2.0 * depth, depth / order**2], depth))
            found[order, degree].append(best_angles(degree, order, start, guess))
        angles = {
            order: {
                str(degree): [x.round(7).tolist() for x in found[order, degree][1:]] for degree in degrees
            }
            for order, degrees in DEGREES.items()
        }
        TABLE.write_text(json.dumps({"format_version": 1, "angles": angles}, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
