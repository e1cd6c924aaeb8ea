"""States that remember their run's budget, on which an algorithm's sizes and its model may depend."""

from typing import Any

import jax


class Budgeted:
    """For a named tuple. `budget` is no field, so the tuple unpacks as ever, and it is static under `jit`."""

    budget: int | None = None

    def __init_subclass__(cls: Any) -> None:
        keys = [jax.tree_util.GetAttrKey(name) for name in cls._fields]
        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda state: (list(zip(keys, state, strict=True)), state.budget),
            lambda budget, fields: cls(*fields).with_budget(budget),
            lambda state: (tuple(state), state.budget),
        )

    def with_budget(self: Any, budget: int | None) -> Any:
        state = self._make(self)
        state.budget = budget
        return state

    def _replace(self: Any, **fields: Any) -> Any:
        return super()._replace(**fields).with_budget(self.budget)  # type: ignore[misc]
