"""Ask and tell, for users who run the evaluations themselves."""

from typing import Any

import cloudpickle
import numpy as np
from scipy.optimize import OptimizeResult

from jgpso.algorithms import table
from jgpso.algorithms.base import Algorithm
from jgpso.blackbox.engine.campaign import Campaign
from jgpso.blackbox.evaluations import Evaluations
from jgpso.blackbox.space import points
from jgpso.blackbox.space.cheap.constraints import from_stored
from jgpso.blackbox.space.specification import Specification
from jgpso.blackbox.space.variables import Label, from_description
from jgpso.support import checks

PICKLE_VERSION = 2

# A tell, or None for a new batch. From version 2 also {"ask": n} and {"expect": xs}.
_Call = tuple[np.ndarray, np.ndarray] | dict[str, Any] | None


class Optimizer:
    """`ask` for points, evaluate them in any way, and `tell` their values, until `ask` returns none.

    The keywords are those of `minimize`. It can be pickled at any point.
    """

    def __init__(
        self,
        bounds: Any,
        budget: int = 200,
        seed: int = 0,
        *,
        algorithm: Algorithm | str = table.DEFAULT,
        x0: Any = None,
        known: Any = None,
        objectives: Any = 1,
        outcome_constraints: Any = 0,
        constraints: Any = (),
        noise: bool | float = False,
    ) -> None:
        self._spec = Specification(bounds, objectives, outcome_constraints, constraints, noise)
        self._campaign, self._algorithm = Campaign(self._spec, budget, seed, algorithm, x0, known), algorithm
        self._calls: list[_Call] = []
        self._in_batches = True  # whether the last ask was without a number

    def ask(self, n: int | None = None) -> np.ndarray:
        """Points as rows, in which a label is its index.

        Without `n`, the points that still lack a value, or a new batch once all have one. With `n`, that many new
        points, whatever is still awaited; fewer only at the end of the budget.
        """
        batches, n = self._campaign.batches, None if n is None else checks.whole("n", n, 0)
        xs = self._campaign.batch() if n is None else self._campaign.more(n)
        if n is not None or not self._in_batches:
            self._calls.append({"ask": n})
        elif self._campaign.batches > batches:
            self._calls.append(None)
        self._in_batches = n is None
        return xs

    def tell(self, xs: Any, values: Any) -> None:
        """Record values, in any order and in any parts. NaN and ±inf mean a failed evaluation.

        Both arguments may be arrays, or mappings or tables by name. A point that is plainly an awaited one, rounded
        for example, stands for it. After `ask()`, so do any points if there are exactly as many as are awaited. Other
        points are used too, and count toward the budget.
        """
        told = self._spec.read("xs", xs, "values", values)
        standing_in = self._in_batches and len(told.xs) == len(self._campaign.awaited())
        rows = self._campaign.ledger.matches(told.xs, standing_in)
        self._tell(self._unrounded(told, rows), rows)

    def params(self, xs: Any) -> list[dict[str, Label]]:
        """A dict for each point, with labels and Python integers. Variables without names are x0, x1 and so on."""
        return [self._spec.space.keywords(x) for x in points.read(self._spec.space, "xs", xs)]

    def result(self) -> OptimizeResult:
        """The best point so far, `known` ones included, and all new evaluations in the order asked."""
        return self._campaign.result()

    def __getstate__(self) -> dict[str, Any]:
        """The arguments and the calls, which any later release can replay. The search's own state is not stored."""
        spec, campaign = self._spec, self._campaign
        algorithm = self._algorithm if isinstance(self._algorithm, str) else cloudpickle.dumps(self._algorithm)
        arguments: dict[str, Any] = {"budget": campaign.budget, "seed": campaign.seed, "x0": campaign.x0}
        arguments |= {"known": _as_pair(campaign.known)}
        state = {"variables": spec.space.described(), "algorithm": algorithm, "calls": list(self._calls)}
        plain = spec.space.plain and spec.outputs.plain and spec.noise is False and not spec.constraints
        if plain and not self._has_streamed(self._calls):
            return {"version": 1, "arguments": arguments, **state}
        arguments |= spec.outputs.arguments | {"noise": spec.noise}
        added = {"constraints": spec.constraints.stored(), "awaited": campaign.awaited()}
        return {"version": 2, "arguments": arguments, **state, **added}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > PICKLE_VERSION:
            raise ValueError(f"this Optimizer has format version {state['version']}; upgrade jgpso to read it")
        algorithm = state["algorithm"] if isinstance(state["algorithm"], str) else cloudpickle.loads(state["algorithm"])
        constraints = from_stored(state["constraints"]) if "constraints" in state else ()
        bounds, calls = from_description(state["variables"]), state["calls"]
        arguments = {"algorithm": algorithm, "constraints": constraints, **state["arguments"]}
        Optimizer.__init__(self, bounds, **arguments)
        streamed = self._has_streamed(calls)
        if self._replay(calls) and (not streamed or np.array_equal(self._campaign.awaited(), state["awaited"])):
            return
        Optimizer.__init__(self, bounds, **arguments)
        tells = [call for call in calls if isinstance(call, tuple)]
        if streamed:
            self._replay([*tells, {"expect": state["awaited"]}, {"ask": 0}])
        else:
            self._relearn(*map(np.concatenate, zip(*tells, strict=True)))

    def _unrounded(self, told: Evaluations, rows: list[int | None]) -> Evaluations:
        """A point that was rounded past a cheap constraint counts as the one that was asked, as at a bound."""
        if not told.breach.any():
            return told
        xs = told.xs.copy()
        for i, row in ((i, row) for i, row in enumerate(rows) if row is not None and told.breach[i] > 0):
            (asked,) = self._campaign.ledger.at([row]).xs
            xs[i] = asked if points.is_rounded(self._spec.space, xs[i], asked) else xs[i]
        return self._spec.evaluations(xs, told.values)

    def _tell(self, told: Evaluations, rows: list[int | None]) -> None:
        self._campaign.tell(told, rows)
        self._calls.append(_as_pair(told))

    @staticmethod
    def _has_streamed(calls: list[_Call]) -> bool:
        return any(isinstance(call, dict) for call in calls)

    def _replay(self, calls: list[_Call]) -> bool:
        """Whether the calls still fit. Another release or machine may ask for other points than they answer."""
        for call in calls:
            if isinstance(call, tuple):
                self.tell(*call)
            elif call is None:
                if len(self._campaign.awaited()):
                    return False
                self.ask()
            elif "ask" in call:
                self.ask(call["ask"])
            else:
                self._campaign.expect(call["expect"])
                self._calls.append(call)
        return True

    def _relearn(self, xs: np.ndarray, values: np.ndarray) -> None:
        """The evaluations stand in for whole batches, so that the search gets as far as it was."""
        while len(xs):
            count = len(self.ask()) or len(xs)
            told = self._spec.read("xs", xs[:count], "values", values[:count])
            self._tell(told, [*self._campaign.ledger.awaited, *[None] * count][: len(told.xs)])
            xs, values = xs[count:], values[count:]


def _as_pair(evaluations: Evaluations) -> tuple[np.ndarray, np.ndarray]:
    xs, values = evaluations.xs, evaluations.values
    return xs, values[:, 0] if values.shape[1] == 1 else values
