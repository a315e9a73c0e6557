"""Writes price times integer exactly, by binary expansion and McCormick rows. Everything is in the user's units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel_models.common import overtime, tolerances
from bilevel_models.common.arrays import Floats, Ints, first_true
from bilevel_models.common.errors import ModelError
from bilevel_models.core.builder import ProblemBuilder
from bilevel_models.core.problem import LEADER, Problem, Products
from bilevel_models.core.scaling import Units


@dataclass(frozen=True)
class Digits:
    """Column `bit[k]` is the binary digit of weight `weight[k]` in `z[of[k]] - least[k]`."""

    bit: Ints
    of: Ints
    weight: Floats
    least: Floats

    def fill(self, point: Floats) -> None:
        point[self.bit] = (np.round(point[self.of]) - self.least) // self.weight % 2


def linearised(
    builder: ProblemBuilder, terms: Products, height: int, groups: list[Ints], low: Floats, high: Floats
) -> tuple[sparse.csr_array, Digits]:
    """A matrix whose rows equal those of `terms` wherever the integer variables are whole."""
    problem = builder.problem
    if (k := first_true(~problem.integer[terms.quantity])) is not None:
        raise ModelError(
            f"the product {problem.product_label(terms.price[k], terms.quantity[k])} cannot be made linear: "
            "where a follower's rows tie continuous variables to integer ones, a price may multiply only the latter"
        )
    if (k := first_true(np.isinf(high - low)[terms.price])) is not None:
        raise ModelError(
            f"{problem.column_label(terms.price[k])} multiplies a follower's integer variable and needs finite bounds"
        )
    # What the product is at the price's lower bound is linear already, and so is the integer's lower bound.
    at_floor = (terms.factor * low[terms.price], (terms.row, terms.quantity))
    terms = terms[high[terms.price] > low[terms.price]]
    is_binary = (low >= 0) & (high <= 1)
    wide = terms[~is_binary[terms.quantity]]
    digits = binary_digits(builder, np.unique(wide.quantity), low, high)
    one = builder.add_columns("one", ["1"], 1, 1, True)[0] if len(wide) else 0
    entry, digit = (builder.pick(wide.quantity) @ builder.pick(digits.of).T).sorted_indices().nonzero()
    by_digit = replace(wide[entry], quantity=digits.bit[digit], factor=wide.factor[entry] * digits.weight[digit])
    by_least = replace(wide, quantity=np.full(len(wide), one), factor=wide.factor * low[wide.quantity])
    binary = Products.stack([terms[is_binary[terms.quantity]], by_digit, by_least], np.zeros(3, dtype=int))
    above_floor = _surcharges(builder, binary[binary.factor != 0], height, groups, low, high)
    return above_floor + sparse.csr_array(at_floor, shape=above_floor.shape), digits


def unreliable_ranges(problem: Problem, units: Units, terms: Products, low: Floats, high: Floats) -> list[str]:
    """The factors' bounds act as big-Ms. Scaling the relaxation follows them, and so would hide a huge one."""
    factors, reach = np.union1d(terms.price, terms.quantity), np.maximum(np.abs(low), np.abs(high))
    return [
        f"{problem.column_label(column)} stands in a product and can reach {reach[column]:g} in size, too far beyond "
        "the model's other numbers for solvers to treat reliably; give it tighter bounds"
        for column in factors[(reach / units.column)[factors] > tolerances.LARGEST_FACTOR][:1]
    ]


def binary_digits(builder: ProblemBuilder, columns: Ints, low: Floats, high: Floats, owner: int = LEADER) -> Digits:
    """Add them for these integers, with the rows that tie the two together."""
    lengths = np.array([int(span).bit_length() for span in (high - low)[columns]], dtype=int)
    row, place = np.nonzero(np.arange(lengths.max(initial=0)) < lengths[:, None])
    of, weight = columns[row], 2.0**place
    bits = builder.add_columns(
        "digit", [f"{builder.labels[j]}, {n}" for j, n in zip(of, place, strict=True)], 0, 1, True, owner
    )
    if len(columns):
        sums = sparse.csr_array((weight, (row, bits)), shape=(len(columns), builder.problem.width))
        labels = [builder.labels[j] for j in columns]
        builder.add_rows("digits", labels, builder.pick(columns) - sums, 0, low[columns], owner)
    return Digits(bits, of, weight, low[of])


def _surcharges(
    builder: ProblemBuilder, terms: Products, height: int, groups: list[Ints], low: Floats, high: Floats
) -> sparse.csr_array:
    """A column for (price - its floor) times each *bundle*: binaries of one group that the price meets alike.

    A group's bundles share the price between them, which is much tighter than bounding each product alone.
    """
    width = builder.problem.width
    group_of = np.arange(width)
    for group in groups:
        group_of[group] = group[0]
    pairs, pair = np.unique(terms.price.astype(np.int64) * width + terms.quantity, return_inverse=True)
    uses = sparse.csr_array((terms.factor, (pair, terms.row)), shape=(len(pairs), height))
    price, quantity = pairs // width, pairs % width
    seen: dict[tuple[object, ...], int] = {}
    bundle = np.zeros(len(pairs), dtype=int)
    for k, (start, end) in enumerate(zip(uses.indptr[:-1], uses.indptr[1:], strict=True)):
        overtime.check()
        alike = (price[k], group_of[quantity[k]], uses.indices[start:end].tobytes(), uses.data[start:end].tobytes())
        bundle[k] = seen.setdefault(alike, len(seen))
    first = np.unique(bundle, return_index=True)[1]
    price, span = price[first], (high - low)[price[first]]
    labels = np.array(
        [f"{builder.labels[p]} x {builder.labels[q]}" for p, q in zip(price, quantity[first], strict=True)]
    )
    columns = builder.add_columns("product", list(labels), 0, span)

    products = builder.pick(columns)
    at_most = sparse.csr_array((span[bundle], (bundle, quantity)), shape=products.shape)
    builder.add_rows("product_off", list(labels), products - at_most, -1, 0)
    _, lead, sharing = np.unique(price * width + group_of[quantity[first]], return_index=True, return_inverse=True)
    total = sparse.csr_array((np.ones(len(first)), (sharing, np.arange(len(first)))), shape=(len(lead), len(first)))
    rest = builder.pick(price[lead]) - total @ products
    group_sizes = np.bincount(group_of)[group_of[quantity[first[lead]]]]
    # Where the bundles cover a one-hot group, they take the whole price.
    covered = (np.bincount(sharing[bundle], minlength=len(lead)) == group_sizes) & (group_sizes > 1)
    builder.add_rows("product_floor", list(labels[lead]), rest, np.where(covered, 0, 1), low[price[lead]])
    ceiling = (rest + total @ at_most)[~covered]
    builder.add_rows("product_ceiling", list(labels[lead][~covered]), ceiling, -1, high[price[lead]][~covered])
    return (uses[first].T @ products).tocsr()
