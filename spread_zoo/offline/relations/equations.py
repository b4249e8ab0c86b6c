"""Finding the columns that follow from others, as a weighted sum, a product or a ratio."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from spread_zoo.offline.relations.types import Equation, Product, Sum
from spread_zoo.utils.rounding import rounding_errors

OUTLIER_SHARE = 0.04  # the share of rows that may break an equation, for example through typing errors
ROWS_FOR_AN_OUTLIER = 15  # from this many rows on, one may break it
SPARE_ROWS = 6  # distinct rows that are needed beyond an equation's unknowns, so that it cannot hold by chance
ROWS_PER_TERM = 2  # rows that are needed for each term, if the equation holds only approximately
EXACT = 1e-9  # a residual of this share of the terms' size is floating-point error
MAX_UNEXPLAINED = 0.3  # a column is examined if the earlier ones leave less than this share of its standard deviation
SUM_SLACK = 0.1  # the largest residual of a sum, as a share of the standard deviation of its largest term
TOTAL_SLACK = 0.3  # the same for a sum whose weights are all 1 or -1, which is far less likely to arise by chance
UNIT_WEIGHT, WEIGHING = 0.04, 0.02  # how far such a weight may be from 1, and such a term from its true value
PRODUCT_SLACK = 0.25  # the same for a product, in logarithms and relative to its least varying column
TRIMMINGS = 4  # successive fits, each without the rows that had the largest residuals in the previous one
PRODUCT_COLUMNS, PRODUCT_ROWS = 40, 48  # every triple of this many columns is screened, on this many rows
MAX_FORMULA_LENGTH = 1900  # characters


def equations(X: np.ndarray, names: list[str], candidates: list[int]) -> list[Equation]:
    """Return the equations among some columns of the distinct rows X, in the order in which to solve them."""
    candidates = [j for j in candidates if "`" not in names[j]]
    found: list[Equation] = list(_sums(X, names, candidates))
    for triple in _likely_products(X, [j for j in candidates if X[:, j].min() >= 0][:PRODUCT_COLUMNS]):
        used = {j for equation in found for j in equation.columns}
        if (free := set(triple) - used) and (product := _product(X, names, triple, max(free))):
            found.append(product)
    return [equation for equation in found if len(equation.formula) <= MAX_FORMULA_LENGTH]


def _inliers(residuals: np.ndarray) -> np.ndarray:
    """Return the rows that remain without the `OUTLIER_SHARE` of the largest residuals."""
    n_outliers = max(int(OUTLIER_SHARE * len(residuals)), len(residuals) >= ROWS_FOR_AN_OUTLIER)
    return np.argsort(np.abs(residuals), kind="stable")[: len(residuals) - n_outliers]


def _remark(holds: np.ndarray, exact: bool) -> str:
    remark = "" if exact else ", nearly"
    return remark if holds.all() else f"{remark} (in {holds.mean():.0%} of the rows)"


def _sums(X: np.ndarray, names: list[str], candidates: list[int]) -> Iterator[Sum]:
    """Yield a sum for each column that follows linearly from the independent columns to its left."""
    independent: list[int] = []
    basis = np.empty((len(X), 0))  # an orthonormal basis of the independent columns
    for j in candidates:
        if len(independent) + SPARE_ROWS >= len(X):
            return
        rest = (X[:, j] - X[:, j].mean()) / X[:, j].std()
        rest -= basis @ (basis.T @ rest)
        if rest.std() < MAX_UNEXPLAINED and (found := _sum(X, names, j, independent)):
            yield found
        elif rest.std() > EXACT:
            independent.append(j)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])


def _regression(A: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit by trimmed least squares, and return the slopes and the rows that were used."""
    standard = np.column_stack([(A - A.mean(0)) / A.std(0), np.ones(len(A))])
    rows = np.arange(len(A))
    for _ in range(TRIMMINGS):
        rows = _inliers(y - standard @ np.linalg.lstsq(standard[rows], y[rows])[0])
    return np.linalg.lstsq(standard[rows], y[rows])[0][:-1] / A.std(0), rows


def _sum(X: np.ndarray, names: list[str], last: int, others: list[int]) -> Sum | None:
    y = X[:, last]
    few_rows = len(X) < ROWS_PER_TERM * len(others) + SPARE_ROWS
    slopes, rows = _regression(X[:, others], y)
    scatter = max((y - X[:, others] @ slopes)[rows].std(), EXACT * y.std())
    others = [j for j, slope in zip(others, slopes, strict=True) if abs(slope) * X[rows, j].std() > scatter]
    if not others or not y[rows].std():
        return None
    slopes, rows = _regression(X[:, others], y)
    columns = [*others, last]
    A = X[:, columns]
    rounding = np.column_stack([rounding_errors(column) for column in A.T])
    fitted_std = (A @ np.append(-slopes, 1))[rows].std()
    is_total = np.allclose(np.abs(slopes), 1, atol=UNIT_WEIGHT)  # as of a mixture's parts, which are seldom exact
    for digits in range(1, 13):  # find the weights with the fewest digits that fit
        weights = np.array([*(_rounded(-slope, digits) for slope in slopes), 1.0])
        totals = A @ weights
        noise = EXACT * np.abs(A * weights).max()
        if is_total or totals[rows].std() <= 2 * fitted_std + noise:
            break
    middle = float(np.median(totals))
    total = next(t for d in range(18) if abs((t := _rounded(middle, d)) - middle) <= totals[rows].std() + noise)
    residuals = np.abs(totals - total)
    precision = np.maximum(rounding, is_total * WEIGHING * np.abs(A)) @ np.abs(weights)
    holds = residuals <= (noise if residuals[rows].max() <= noise else precision + noise)
    sizes = np.abs(weights) * A.std(0)
    most = (TOTAL_SLACK if is_total else SUM_SLACK) * sizes.max()
    if holds.sum() < len(rows) or (few_rows and not holds.all()) or (slack := residuals[holds].max()) > most:
        return None
    terms = " + ".join(f"{weight!r} * `{names[j]}`" for j, weight in zip(columns, weights.tolist(), strict=True))
    exact = slack <= noise
    if few_rows and not exact:
        return None
    low, high = float(total - slack), float(total + slack)
    is_mixture = is_total and weights.min() > 0  # its rows miss the total, but a design should not
    formula = f"{terms} == {total!r}" if exact or is_mixture else f"{low!r} <= {terms} <= {high!r}"
    text = _format_sum([names[j] for j in columns], weights, total) + _remark(holds, exact)
    order = np.argsort(-sizes, kind="stable")  # solve for the largest term, which has the most room to adjust
    return Sum(names[last], text, [columns[k] for k in order], formula, weights[order], total)


def _rounded(value: float, digits: int) -> float:
    """Round to significant digits. With none, return 0."""
    return float(f"{value:.{digits}g}") if digits else 0.0


def _format_sum(names: list[str], weights: np.ndarray, total: float) -> str:
    terms = [name if abs(w) == 1 else f"{abs(w):.6g} × {name}" for name, w in zip(names, weights, strict=True)]
    left = [term for term, weight in zip(terms, weights, strict=True) if weight > 0]
    right = [term for term, weight in zip(terms, weights, strict=True) if weight < 0]
    if total or not right:
        (left if total < 0 and right else right).append(f"{abs(total) if right else total:.10g}")
    return f"{' + '.join(left)} = {' + '.join(right)}"


def _likely_products(X: np.ndarray, candidates: list[int]) -> Iterator[tuple[int, int, int]]:
    """Yield triples (c, a, b) in which c / (a b) hardly varies over a sample of the rows, the steadiest first."""
    if len(candidates) < 3:
        return
    sample = X[np.random.default_rng(0).permutation(len(X))[:PRODUCT_ROWS]]
    logs = np.log(sample, out=np.full(sample.shape, np.nan), where=sample > 0)
    triples = np.array([(c, a, b) for a, b in combinations(candidates, 2) for c in candidates if c not in (a, b)])
    ratios = np.sort(logs[:, triples[:, 0]] - logs[:, triples[:, 1]] - logs[:, triples[:, 2]], axis=0)
    counts = np.isfinite(ratios).sum(0)
    low, high = np.take_along_axis(ratios, np.stack([counts // 4, 3 * counts // 4]), axis=0)
    deviations = np.ma.masked_invalid(logs).std(0).filled(0)
    scatter = (high - low) / 2 / np.maximum(deviations[triples].min(1), EXACT)
    likely = np.flatnonzero((counts > SPARE_ROWS) & (scatter < PRODUCT_SLACK))
    yield from map(tuple, triples[likely[np.argsort(scatter[likely], kind="stable")]].tolist())


def _product(X: np.ndarray, names: list[str], triple: tuple[int, int, int], derived: int) -> Product | None:
    c, a, b = X[:, triple].T
    positive = (X[:, triple] > 0).all(1)
    if len(np.unique(X[positive][:, triple], axis=0)) < SPARE_ROWS + 3:
        return None
    ratios = c[positive] / (a * b)[positive]
    factor = float(np.median(ratios))
    residuals = np.where((c == 0) & (a * b == 0), 0.0, np.inf)
    residuals[positive] = np.abs(np.log(ratios / factor))
    holds = residuals <= PRODUCT_SLACK * np.log(X[positive][:, triple]).std(0).min()
    if holds.sum() < len(_inliers(residuals)):
        return None
    low, high = np.quantile(ratios[holds[positive]], [0, 1]).tolist()
    exact = high - low <= EXACT * factor
    factor = float(
        next(f for d in range(1, 18) if low * (1 - EXACT) <= (f := _rounded(factor, d)) <= high * (1 + EXACT))
    )
    whole, first, second = (names[j] for j in triple)
    parts = f"`{first}` * `{second}`"
    formula = f"`{whole}` == {factor!r} * {parts}" if exact else f"{low!r} * {parts} <= `{whole}` <= {high!r} * {parts}"
    if derived == triple[0]:
        columns, powers, sign = list(triple), [1.0, 1.0], "×"
    else:
        columns, powers, sign = [derived, triple[0], triple[1] + triple[2] - derived], [1.0, -1.0], "/"
        factor = 1 / factor
    times = "" if factor == 1 else f"{factor:.4g} × "
    text = f"{names[derived]} = {times}{names[columns[1]]} {sign} {names[columns[2]]}{_remark(holds, exact)}"
    return Product(names[derived], text, columns, formula, factor, np.array(powers))
