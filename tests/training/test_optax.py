"""A user's optimiser takes the steps that it takes in a plain loop, with or without a folder."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from tests.helpers import assert_close

START = {"gamma": np.array([0.2, 0.4]), "beta": np.array([0.4, 0.2])}
STEPS = 12


@pytest.fixture(scope="module")
def qaoa():
    """Its natural unit of γ is 1, it is minimised, and an objective of one's own is not rescaled."""
    return jq.compile(
        jq.ising({}, dict.fromkeys(nx.cycle_graph(4).edges, 0.5 / np.sqrt(2))), jq.ProductMixer(2)
    )


def bowl(angles):
    return ((angles["gamma"] - 1) ** 2).sum() + ((angles["beta"] + 0.5) ** 2).sum()


def plain_loop(optimizer, loss):
    def step(carry, _):
        value, gradient = jax.value_and_grad(loss)(carry[0])
        updates, state = optax.with_extra_args_support(optimizer).update(
            gradient, carry[1], carry[0], value=value
        )
        return (optax.apply_updates(carry[0], updates), state), value

    return jax.jit(lambda: jax.lax.scan(step, (START, optimizer.init(START)), length=STEPS + 1)[1])()


def history(qaoa, optimizer, loss, **out):
    return jq.train(qaoa, optimizer=optimizer, objective=loss, initial=START, steps=STEPS, **out).history[
        :, 0
    ]


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.sgd(np.array([0.1, 0.01])),
        optax.noisy_sgd(0.1, key=jax.random.key(0, impl="rbg")),
        optax.inject_hyperparams(optax.adam)(jnp.array([0.1, 0.01])),
    ],
    ids=["a rate per layer", "an rbg key", "injected rates"],
)
@pytest.mark.first_case_is_quick
def test_the_steps_are_those_of_optax(qaoa, tmp_path, optimizer):
    assert_close(history(qaoa, optimizer, bowl, out=tmp_path), plain_loop(optimizer, bowl))


@pytest.mark.parametrize("accumulated", [1, 2])
@pytest.mark.first_case_is_quick
def test_a_level_loss_is_a_plateau_at_either_sign(qaoa, accumulated):
    plateau = optax.contrib.reduce_on_plateau(0.5, patience=2, rtol=0.01, accumulation_size=accumulated)
    optimizer = optax.chain(optax.sgd(0.01), plateau)
    # A step gains a thousandth of the loss, or a few hundredths of the bowl alone.
    expected = plain_loop(optimizer, lambda x: bowl(x) + 100) - 100
    assert np.diff(expected)[-1] > 0.3 * np.diff(expected)[0]
    assert_close(history(qaoa, optimizer, lambda x: bowl(x) - 100) + 100, expected)


@pytest.mark.long
def test_a_negative_loss_that_falls_is_no_plateau(qaoa):
    optimizer = optax.chain(optax.sgd(0.01), optax.contrib.reduce_on_plateau(patience=1))
    assert_close(history(qaoa, optimizer, lambda x: bowl(x) - 3) + 3, plain_loop(optax.sgd(0.01), bowl))


@pytest.mark.parametrize("shape", [(3,), (2, 2)])
def test_rates_that_do_not_fit_the_angles_are_refused_with_their_shapes(qaoa, shape):
    with pytest.raises((TypeError, ValueError), match=r"optimizer.*\(2,\)"):
        jq.train(qaoa, optimizer=optax.sgd(np.ones(shape)))
