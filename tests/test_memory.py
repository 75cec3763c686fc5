"""Sizes that cannot fit are refused before anything is allocated or written."""

import jax
import jax.numpy as jnp
import pytest

from p3o_lite import train
from p3o_lite.checks import memory
from p3o_lite.errors import UsageError


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "setting", "size"),
    [
        ("p3o-plus", "history_particles", 10**9),
        ("p3o", "belief_particles", 10**8),
        ("p3o", "acting_particles", 10**8),
        ("slac", "buffer_size", 2 * 10**9),
    ],
)
def test_a_size_that_cannot_fit_is_refused_and_named(algorithm, setting, size, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 4e9)
    with pytest.raises(
        UsageError, match=rf"about [\d,.]+ GB of memory, and there is 4.0 GB. Lower {setting}"
    ):
        train("light-dark", algorithm=algorithm, profile="smoke", out=tmp_path / "run", **{setting: size})
    assert not (tmp_path / "run").exists()


def test_the_estimate_is_near_the_compilers_own():
    def unroll(state, weights):
        def step(state, _):
            state = jnp.tanh(state @ weights)
            return state, state

        return jax.lax.scan(step, state, length=50)[1]

    shapes = [jax.ShapeDtypeStruct(shape, "float32") for shape in [(100_000, 64), (64, 64)]]
    traced = jax.jit(unroll).trace(*shapes)
    used = traced.lower().compile().memory_analysis()
    exact = used.temp_size_in_bytes + used.output_size_in_bytes + used.argument_size_in_bytes
    assert memory.estimate(traced.jaxpr) == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize(
    ("line", "files"),
    [
        ("0::/jobs/one", {"jobs/one/memory.max": "max", "jobs/memory.max": "500"}),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": "500"}),
    ],
)
def test_a_containers_limit_is_found(line, files, tmp_path):
    for name, text in (files | {"cgroup": f"3:cpuset:/\n{line}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert list(memory.cgroup_limits(tmp_path / "cgroup", tmp_path)) == [500]
