"""From a bilevel problem to a single-level one: optimality conditions, their bounds and their encodings."""
