"""How an optimiser's steps run. As in `schedule.py`, the function is pure and times are in nanoseconds."""

from dataclasses import dataclass

from jaxqaoa._numerics.memory import round_down
from jaxqaoa._runtime.schedule import VALUES_PER_GRADIENT, Costs, Machine, whole_tilings

# A step below the first time is short compared with its calls. A chunk should take no longer than the second.
_SHORT_STEP, _LONGEST_CHUNK = 8e6, 1e8
# Fusing repays its compiling after this many steps. More are needed if unfused programs would serve other
# depths too.
_STEPS_WORTH_FUSING = {False: 200, True: 1000}
_STARTS_PER_CPU_GROUP, _LARGEST_STACK = 16, {"cpu": 4, "gpu": 256}


@dataclass(frozen=True)
class StepSchedule:
    """An optimiser's step calls the kernel's programs, unless it is too short to pay for the calls.

    Then the kernel and the optimiser are fused into a program of a whole chunk of steps.
    """

    is_fused: bool
    # The starts are cut into groups, which take their steps separately. `workers` groups run at once.
    starts: int
    groups: int
    workers: int
    # The steps between two checks of the starts. A GPU never waits for the host within them.
    chunk: int
    # The most problems of one shape that a fused program takes, and how many such stacks run at once.
    stack_size: int
    stacks_at_once: int

    def group_size(self, count: int) -> int:
        """The starts per group, for `count` starts.

        A trial has more than usual, but a fused program has one size.
        """
        return -(-(self.starts if self.is_fused else count) // self.groups)


def schedule_steps(
    costs: Costs,
    starts: int,
    steps: int,
    machine: Machine,
    *,
    must_fuse: bool,
    has_gradient: bool = True,
    has_trial: bool = False,
) -> StepSchedule:
    """Schedules the number of steps that all problems together are likely to take."""
    if costs.is_split:
        return StepSchedule(must_fuse, starts, groups=1, workers=1, chunk=1, stack_size=1, stacks_at_once=1)
    target, tiling = machine.target, whole_tilings(costs, machine)[has_gradient]
    start_time = costs.work * target.operation_time * (VALUES_PER_GRADIENT if has_gradient else 1)
    is_long_run = steps > _STEPS_WORTH_FUSING[costs.has_own_depth or costs.shared_tile is not None]
    is_fused = must_fuse or (starts * start_time < _SHORT_STEP and is_long_run)
    groups = machine.hosts
    if is_fused and target.is_gpu:
        groups *= machine.devices
    elif is_fused:
        # On CPUs, the groups do not depend on the number of cores, and so neither do the results.
        groups = starts if tiling.points == 1 else 2 * -(-starts // (2 * _STARTS_PER_CPU_GROUP))
        # A trial has enough candidates for all cores, so its groups fill whole tiles.
        if has_trial and tiling.points > _STARTS_PER_CPU_GROUP:
            groups //= 2
    size, chunks = -(-starts // groups), (64 if target.is_gpu else 8, 4)
    chunk = next((steps for steps in chunks if steps * size * start_time <= _LONGEST_CHUNK), 1)
    stack_size = max(1, min(tiling.points // size, _LARGEST_STACK[target.name] * is_fused))
    # The starts of one stack keep only a few cores busy, and none while the host works.
    room = round_down(costs.free_bytes / (tiling.points * costs.point_bytes[has_gradient])) // 2
    at_once = max(1, min(tiling.workers, room)) if machine.is_cpu and machine.devices == 1 else 1
    return StepSchedule(is_fused, starts, groups, tiling.workers, chunk, stack_size, at_once)
