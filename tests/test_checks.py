import jax.numpy as jnp
import pytest
from support import drift, smoke

from p3o_lite.errors import UsageError


@pytest.mark.parametrize(
    ("field", "function"),
    [
        ("reward", lambda state, action, t: state[None]),
        ("observation_log_prob", lambda observation, state: jnp.zeros(2)),
        ("transition", lambda key, state, action: state[None]),
        ("transition", lambda key, state, action: state.astype(int)),
    ],
)
def test_an_output_of_the_wrong_shape_or_type_is_named_before_anything_is_written(field, function, tmp_path):
    with pytest.raises(UsageError, match=f"`{field}` must return"):
        smoke(drift(**{field: function}), out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
