"""`PymooAlgorithm`: the engine as a pymoo algorithm. This module needs pymoo."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.evaluator import Evaluator
from pymoo.core.population import Population
from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.core.termination import TerminateIfAll
from pymoo.util.display.multi import MultiObjectiveOutput
from pymoo.util.display.single import SingleObjectiveOutput

from spread_zoo.api import choose_model
from spread_zoo.engine.open_search import OpenSearch
from spread_zoo.errors import SpreadZooError, unknown
from spread_zoo.evaluation.driver import CallSize, Driver, Request
from spread_zoo.evaluation.options import Options
from spread_zoo.evaluation.pool import Outcome
from spread_zoo.evaluation.run import build_search
from spread_zoo.pareto.points import Points
from spread_zoo.pickling import release_0_2, state
from spread_zoo.problems.functions import Recipe, Values
from spread_zoo.problems.outputs import read_outputs
from spread_zoo.problems.pymoo_bridge import PymooFunction, failed_values, from_pymoo
from spread_zoo.results.front import Front
from spread_zoo.results.history import error_text

PARALLEL_STEP = 16  # the fewest designs in a step for a parallel runner, which does not say how many workers it has
_PYMOO_OPTIONS = (
    *("termination", "output", "display", "callback", "archive", "evaluator"),
    *("return_least_infeasible", "save_history", "verbose", "seed"),
)
_OWN_OPTIONS = ("n", "ref_point", "start", "noise", "effort", "without")
_BOOKKEEPING = ("n_gen", "n_iter")  # what pymoo itself notes on each individual


class PymooAlgorithm(Algorithm):
    """An algorithm for `pymoo.optimize.minimize`, or for pymoo's `ask` and `tell`. It can be pickled and resumed.

    `n`, `model`, `ref_point`, `start`, `noise`, `effort` and `without` are as for `solve`. The other options are
    pymoo's own, such as `termination`.
    """

    def __init__(
        self,
        n: int = 200,
        model: Any = "auto",
        *,
        ref_point: Any = None,
        start: Any = None,
        without: Any = (),
        noise: Any = None,
        effort: str = "auto",
        **options: Any,
    ) -> None:
        for name in options.keys() - set(_PYMOO_OPTIONS):
            raise TypeError(str(unknown("option", name, ("model", *_OWN_OPTIONS, *_PYMOO_OPTIONS))))
        super().__init__(**{"evaluator": ForgivingEvaluator(), **options})
        self.model = model
        self.options = Options.of(n=n, ref_point=ref_point, start=start, without=without, noise=noise, effort=effort)

    def _setup(self, problem: Any, **kwargs: Any) -> None:
        ours, options = (
            from_pymoo(problem),
            replace(self.options, seed=self.seed, max_evals=_whole_budget(self.termination)),
        )
        self._search = OpenSearch(
            build_search(ours, options, *choose_model(ours, self.model, options), with_noise=True)
        )
        self._individuals: dict[int, Any] = {}  # those of the archive's points, by history row
        display: Any = self.display
        if display.output is None:
            display.output = MultiObjectiveOutput() if problem.n_obj > 1 else SingleObjectiveOutput()

    @property
    def function(self) -> PymooFunction:
        search = self._search.search  # the problem itself is not kept, since users may swap it after a checkpoint
        return PymooFunction(Recipe(len, search.space, search.objectives, [], []), self.problem)

    def __getstate__(self) -> dict[str, Any]:
        """Return pymoo's own attributes as they are, and ours as plain data."""
        options = {name: getattr(self.options, name) for name in _OWN_OPTIONS}
        saved = vars(self) | {"version": state.VERSION, "options": options}
        return saved | ({"_search": state.save(self._search)} if "_search" in saved else {})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        saved = dict(saved)
        if "version" not in saved:
            saved |= {"version": 1, "options": {name: vars(saved["options"])[name] for name in _OWN_OPTIONS}}
            if saved.pop("_recipe", None):
                saved["_search"] = release_0_2.converted(saved["_search"])
        state.check_version(saved)
        del saved["version"]
        self.__dict__.update(saved, options=Options(**saved["options"]))
        if search := saved.get("_search"):
            self._search = state.restore(search)
            if len(self._search.search.history) != self._search.n_evals:  # rows were dropped, so their numbers changed
                self._individuals = {}

    @property
    def front(self) -> Front:
        """The best designs so far, as a `Front`. After `minimize`, it is `result.algorithm.front`."""
        return self._search.front(interrupted=getattr(self.evaluator, "interrupted", False))

    def _initialize_infill(self) -> Population:
        return self._infill()

    def _infill(self) -> Population:
        """Return the next designs. The budget is read each time, since a resumed run may have a larger one."""
        budget = _budget(self.termination)
        self._search.set_budget(budget)
        looped = isinstance(getattr(self.problem, "elementwise_runner", None), LoopedElementwiseEvaluation)
        X = self._search.ask(least=1 if looped else PARALLEL_STEP)
        if not len(X) and budget < np.inf:  # the caller goes on past the termination, or has dropped some designs
            self._search.set_budget(None)
            X = self._search.ask()[: max(int(budget) - self.evaluator.n_eval, 0) or None]
        if not len(X):
            self.termination.force_termination = True
        return Population.new(X=self.function.designs(X)) if len(X) else Population.empty()

    def _initialize_advance(self, infills: Any = None, **kwargs: Any) -> None:
        self._advance(infills)

    def _advance(self, infills: Any = None, **kwargs: Any) -> None:
        search = self._search
        interrupted = getattr(self.evaluator, "interrupted", False)
        told = [] if infills is None else Population.create(infills) if hasattr(infills, "X") else infills
        told = [individual for individual in told if not (interrupted and not individual.evaluated)]
        if told:
            X = self.function.arrays([individual.X for individual in told])
            numbers = search.tell(X, _values(told, self.problem))
            self._individuals.update(zip(numbers.tolist(), told, strict=True))
        self.evaluator.n_eval = max(self.evaluator.n_eval, search.n_evals)  # a caller's own loop may not count
        best = search.search.best()
        if best is None:
            raise KeyboardInterrupt if interrupted else self._all_failed_error()
        held = self._individuals.keys() & set(search.search.engine.numbers.tolist())
        self._individuals = {number: self._individuals[number] for number in held}
        best = best[np.lexsort(best.F.T[::-1])]
        individuals = [self._individual(best, row) for row in range(len(best))]
        if search.search.engine.setup.noisy:
            G, above, below = search.search.conversion.sides(best)
            rows = zip(individuals, best.F, G, (above - below) / 2, strict=True)
            individuals = [_with_values(*row) for row in rows]
        self.pop = Population.create(*individuals)
        if interrupted:
            self.termination.force_termination = True

    def _individual(self, points: Points, row: int) -> Any:
        """Return a point's individual. A search that was rebuilt from a pickle may hold points that have none."""
        search, number = self._search.search, int(points.number[row])
        if number not in self._individuals:
            point = points[row : row + 1]
            G, above, below = search.conversion.sides(point)
            columns = {"F": point.F, "G": G, "H": (above - below) / 2, **search.history.outputs(point.number)}
            (individual,) = Population.new(X=self.function.designs(search.space.decode(point.U)), **columns)
            individual.evaluated.update(columns)
            self._individuals[number] = individual
        return self._individuals[number]

    def _set_optimum(self) -> None:
        if self._search.search.engine.setup.noisy:  # filtering the estimates again would favour lucky draws
            self.opt = self.pop
        else:
            super()._set_optimum()

    def _all_failed_error(self) -> Exception:
        error = getattr(self.evaluator, "last_error", None)
        if error is None:
            return SpreadZooError(f"All of the first {self._search.n_evals} designs gave NaN or infinity.")
        error.add_note(f"All of the first {self._search.n_evals} designs failed.")
        return error

    def _finalize(self) -> None:
        search, first = self._search, getattr(self.evaluator, "first_error", None)
        for note in search.search.noise_notes():
            warnings.warn(note, stacklevel=2)
        if search.n_failed:
            cause = "gave NaN or infinity" if first is None else f"failed, the first with {first}"
            warnings.warn(f"{search.n_failed:,} of {search.n_evals:,} evaluations {cause}.", stacklevel=2)
        if getattr(self.evaluator, "interrupted", False):
            warnings.warn("Interrupted: this is the best result so far.", stacklevel=2)


def _with_values(individual: Any, F: np.ndarray, G: np.ndarray, H: np.ndarray) -> Any:
    """Return a copy of an individual that holds estimated means."""
    estimated = individual.copy()
    estimated.set_by_dict(F=F, G=G, H=H, CV=None)
    return estimated


def _budget(termination: Any) -> float:
    """Return the number of evaluations that a termination allows, which may be made of several criteria."""
    budgets = [_budget(part) for name in ("criteria", "terminations") for part in getattr(termination, name, ())]
    if isinstance(termination, TerminateIfAll):
        return max(budgets, default=np.inf)
    return min([getattr(termination, "n_max_evals", None) or np.inf, *budgets])


def _whole_budget(termination: Any) -> int | None:
    budget = _budget(termination)
    return int(budget) if budget < np.inf else None


def _values(individuals: list[Any], problem: Any) -> Values:
    parts = []
    for key, width in (("F", problem.n_obj), ("G", problem.n_ieq_constr), ("H", problem.n_eq_constr)):
        rows = [np.ravel(individual.get(key)) if width else () for individual in individuals]
        if any(len(row) != width for row in rows):
            raise SpreadZooError(f"Each individual needs {width} value(s) of {key}. Evaluate them before you tell.")
        parts.append(np.array(rows, dtype=float).reshape(len(individuals), width))
    F, G, H = parts
    if all(individual.data.keys() <= set(_BOOKKEEPING) for individual in individuals):
        return Values(F, G, H)
    each = []
    for row, individual in enumerate(individuals):
        further = {key: value for key, value in individual.data.items() if key not in _BOOKKEEPING}
        each.append(
            Values(F[row : row + 1], G[row : row + 1], H[row : row + 1], None, read_outputs(further, 1, False)[0])
        )
    return Values.join(each)


class ForgivingEvaluator(Evaluator):
    """pymoo's evaluator, except that an exception fails only its design, and Ctrl-C keeps the results so far."""

    def __init__(self) -> None:
        super().__init__()
        self.call_size = CallSize()
        self.first_error: str | None = None
        self.last_error: Exception | None = None
        self.interrupted = False

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the last error, since not every exception pickles."""
        return vars(self) | {"last_error": None, "interrupted": False, "call_size": vars(self.call_size)}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        self.__dict__.update(saved, call_size=CallSize())
        if isinstance(saved["call_size"], dict):  # release 0.2.0 stored the object
            vars(self.call_size).update(saved["call_size"])

    def _eval(self, problem: Any, pop: Population, evaluate_values_of: Any, **kwargs: Any) -> None:
        algorithm = kwargs.get("algorithm")
        if not isinstance(algorithm, PymooAlgorithm) or algorithm.problem is not problem or problem.requires_kwargs:
            return super()._eval(problem, pop, evaluate_values_of, **kwargs)
        function = algorithm.function
        function.read_outputs = _raw_outputs
        driver = Driver(function, call_size=self.call_size, has_read=algorithm._search.has_result)
        driver.run(_Generation(pop, function))
        self.n_eval -= len(pop) - driver.n_evals
        self.last_error, self.interrupted = driver.error, driver.interrupted
        if driver.error is not None:
            self.first_error = self.first_error or error_text(driver.error)


def _raw_outputs(further: dict[str, Any], rows: int, batched: bool = True) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Stand in for `read_outputs`, without its conversions, since pymoo's individuals can hold any object."""
    columns = {}
    for name, given in further.items():
        columns[name] = column = np.empty(rows, dtype=object)
        for row in range(rows):
            column[row] = given[row] if batched and np.shape(given)[:1] == (rows,) else given
    return columns, ()


class _Generation:
    """Feeds one population to the driver, and writes the results into its individuals."""

    def __init__(self, pop: Population, function: PymooFunction) -> None:
        self.pop, self.problem = pop, function.problem
        self._request: Request | None = Request(function.arrays(pop.get("X")))

    def ask(self) -> Request | None:
        request, self._request = self._request, None
        return request

    def tell(self, request: Request, rows: np.ndarray, outcome: Outcome) -> None:
        if isinstance(outcome, Exception):
            outcome = failed_values(self.problem, len(rows))
        columns = {"F": outcome.F, "G": outcome.G, "H": outcome.H, **(outcome.outputs or {})}
        for place, individual in enumerate(self.pop[rows]):
            for name, column in columns.items():
                individual.set(name, column[place])
            individual.evaluated.update(columns)
