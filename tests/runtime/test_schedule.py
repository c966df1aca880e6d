"""The schedule is a function of numbers, and needs no kernel."""

from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from jaxqaoa._numerics.devices import CPU, GPU
from jaxqaoa._runtime.schedule import Costs, Machine, Tiling, for_loop, schedule, whole_tilings
from jaxqaoa._runtime.step_schedule import schedule_steps

LAPTOP, CARDS = Machine(CPU, 1, 4, 1, True), Machine(GPU, 2, 2, 1, False)
PADDED = Costs(work=4000, point_bytes=(3e4, 9e4), call_bytes=24, free_bytes=1e9)
STATE = Costs(
    work=2e4,
    point_bytes=(3e4, 6e4),
    call_bytes=520,
    free_bytes=1e9,
    passed_bytes=8192,
    shared_tile=16,
    stages=2,
)


def tiling(costs, batch, calls, machine=LAPTOP):
    return schedule([costs], batch, calls, machine).tilings[0]


def test_padding_is_taken_until_it_wastes_more_than_compiling():
    forms = [PADDED, replace(PADDED, work=1000, has_own_shapes=True)]
    chosen = [
        schedule(forms, batch, calls, LAPTOP).form for batch, calls in ((64, 1000), (10**5, 1), (10**5, 1000))
    ]
    assert chosen == [0, 0, 1]


def test_small_batches_share_one_tiling_and_a_loop_gets_its_own():
    (shared,) = {tiling(STATE, batch, 1000) for batch in (1, 3, 40, 100)}
    assert for_loop(STATE, shared, 1, LAPTOP) == Tiling(1, is_one_program=True)
    assert for_loop(replace(STATE, work=1e8), shared, 1, LAPTOP) == shared


def test_stages_are_fused_for_a_large_batch_unless_they_cannot_be():
    few, many = tiling(STATE, 64, 1000), tiling(STATE, 10**5, 1000)
    assert few.is_staged and not many.is_staged and many.points_per_call > few.points_per_call
    assert tiling(replace(STATE, can_fuse=False), 10**5, 1000).is_staged
    assert tiling(STATE, 10**7, 1000, CARDS).is_staged


def test_costly_points_are_never_filled_up():
    costly = replace(PADDED, work=1e9)
    assert [tiling(costly, batch, 1000).points for batch in (1, 3, 8)] == [1, 3, 8]


def test_tiles_follow_an_accelerators_memory():
    small, large = (
        whole_tilings(replace(PADDED, point_bytes=(1e6,), free_bytes=x), CARDS)[0] for x in (8e9, 64e9)
    )
    assert large.points == 8 * small.points and small.points * 1e6 <= 8e9


@given(
    st.integers(1, 10**7),
    st.floats(1, 1e6),
    st.floats(10, 1e10),
    st.floats(100, 1e9),
    st.sampled_from([PADDED, STATE]),
    st.sampled_from([LAPTOP, CARDS]),
)
def test_the_tiles_that_run_at_once_keep_to_the_memory_limit(batch, calls, work, size, costs, machine):
    costs = replace(costs, work=work, point_bytes=(size / 2, size))
    for found, point_bytes in zip(
        schedule([costs], batch, calls, machine).tilings, costs.point_bytes, strict=True
    ):
        assert min(found.points, found.tiles_per_call, found.workers) >= 1
        assert found.points * point_bytes * (found.workers if machine.is_cpu else 1) <= costs.free_bytes


def test_steps_are_fused_where_they_are_short_and_many():
    def is_fused(costs, steps, must_fuse=False):
        return schedule_steps(costs, 8, steps, LAPTOP, must_fuse=must_fuse).is_fused

    costly = replace(PADDED, work=1e8)
    assert is_fused(PADDED, 1200) and is_fused(costly, 10, must_fuse=True)
    assert not (is_fused(PADDED, 60) or is_fused(costly, 1200))


def test_the_groups_of_fused_starts_do_not_depend_on_the_cores():
    sizes = {
        schedule_steps(PADDED, 40, 1200, replace(LAPTOP, workers=cores), must_fuse=False).group_size(40)
        for cores in (1, 2, 64)
    }
    assert sizes == {10}
