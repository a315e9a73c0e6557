"""Polynomials by label, from a problem's matrices and, by plain loops, from indexed equations."""

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np

from bilevel_models.display.equations.indexed import Comparison


def entries(families):
    """The name and labels at each position."""
    return {
        int(family.index.values[tuple(at)]): (
            name,
            *(family.index.get_index(dim)[k] for dim, k in zip(family.index.dims, at, strict=True)),
        )
        for name, family in families.items()
        for at in np.argwhere(family.index.values >= 0)
    }


def polynomial(terms):
    """From pairs of factors and a number."""
    total = defaultdict(float)
    for factors, number in terms:
        total[tuple(sorted(factors, key=str))] += number
    return {factors: number for factors, number in total.items() if number}


def times(number, terms):
    return [(factors, number * value) for factors, value in terms.items()]


def stated_rows(rows, families, columns):
    """Each row as `polynomial SENSE 0`."""
    terms, matrix, products = defaultdict(list), rows.matrix.tocoo(), rows.products
    for row, column, number in zip(matrix.row, matrix.col, matrix.data, strict=True):
        terms[row].append(([columns[column]], number))
    for row, first, second, number in zip(*vars(products).values(), strict=True):
        terms[row].append(([columns[first], columns[second]], number))
    return {
        key: (polynomial([*terms[row], ([], -rows.rhs[row])]), rows.sense[row])
        for row, key in entries(families).items()
    }


def stated_objective(objective, columns):
    products = objective.products.tocoo()
    pairs = zip(products.row, products.col, products.data, strict=True)
    terms = [([columns[i], columns[j]], number) for i, j, number in pairs]
    return polynomial([*terms, *(([columns[k]], v) for k, v in enumerate(objective.linear)), ([], objective.constant)])


@cache
def _contents(table):
    return dict(
        zip(zip(*(places.tolist() for places in table.places), strict=True), table.values.tolist(), strict=True)
    )


def _place(at, values):
    if at.index is None:
        return at.shift
    if at.through is not None:
        return int(_contents(at.through).get((values[at.index],), -1))
    place = values[at.index] + at.shift
    return place % len(at.axis.labels) if at.is_cyclic else place


def _value(entry, values):
    places = [_place(at, values) for at in entry.at]
    if isinstance(entry, Comparison):
        return {"<=": places == sorted(places), "=": len(set(places)) == 1, "!=": len(set(places)) > 1}[entry.sign]
    return _contents(entry.table).get(tuple(places), entry.table.default)


def _points(over, where, outer):
    for places in product(*(range(len(index.axis.labels)) for index in over)):
        values = outer | dict(zip(over, places, strict=True))
        if all(_value(condition, values) for condition in where):
            yield values


def _key(factor, values):
    name, kind, places = factor.symbol.name, factor.symbol.kind, [_place(at, values) for at in factor.at]
    assert min(places, default=0) >= 0
    labels = (at.axis.labels[place] for at, place in zip(factor.at, places, strict=True))
    return (name if kind == "variable" else f"{kind}({name})", *labels)


def _terms(expression, outer):
    assert not expression.left_out
    for term in expression.terms:
        for values in _points(term.over, term.where, outer):
            if number := term.number * (1 if term.coefficient is None else _value(term.coefficient, values)):
                yield [_key(factor, values) for factor in term.factors], number


def expanded(equation):
    """For each of its rows: the name and labels, and its parts with a polynomial for each expression."""
    points = list(_points(equation.over, equation.where, {}))
    assert len(points) == equation.count
    for values in points:
        parts = [part if isinstance(part, str) else polynomial(_terms(part, values)) for part in equation.parts]
        yield (equation.name, *(index.axis.labels[values[index]] for index in equation.over)), parts
