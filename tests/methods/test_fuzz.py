"""Every optimistic method of the table, on seeded models with real-world numbers, against an exact oracle.

`python benchmarks/fuzz.py --show SEED` prints a model that is named here.
"""

from functools import cache, partial
from importlib.util import find_spec
from itertools import count, cycle, islice

import pytest
from helpers import fuzz_oracle
from helpers.fuzz_extensions import extended
from helpers.fuzz_generator import KINDS, generate
from helpers.fuzz_judge import trial
from helpers.fuzz_models import LEADER, stated
from helpers.tiers import exhaustive

from bilevel_models.api.model import matrices_of
from bilevel_models.methods.table import PLUGINS
from bilevel_models.reformulation.forms import HighPointForm, KktForm, ValueFunctionForm, form_for

SOLVERS = ["highs", "scip", *(["gurobi"] if find_spec("gurobipy") else [])]
METHODS = [method for method in PLUGINS.methods if not method.is_pessimistic]
# This only saves stating models that a form would not take.
KINDS_OF_FORM = {KktForm: ("linear", "quadratic"), ValueFunctionForm: ("integer",), HighPointForm: ("linked",)}
PROVED_SHARE = 0.9
TIME_LIMIT = 20


@cache
def model_of(seed):
    """Stating a model takes about as long as solving it, and the methods of one form share their seeds."""
    return stated(generate(seed))


def cases(method, first_seed):
    """The seeds whose models the method is made for, each with its game, answer and model."""
    for seed in count(first_seed):
        game = generate(seed)
        if game.kind not in KINDS_OF_FORM.get(method.form, KINDS):
            continue
        model, answer = model_of(seed), fuzz_oracle.solve(game)
        if method.form is not None and not issubclass(form_for(matrices_of(model)), method.form):
            continue
        if method.can_be_named:
            yield seed, game, answer, model
        elif answer.status == "optimal":
            # Such a method runs under `auto`, at a decision that is declared optimal.
            declared = model.reformulate()
            declared.fix({name: float(answer.point[name]) for name in game.names(LEADER)}, valid=True)
            yield seed, game, answer, declared


def automatic(seed, solver):
    game = generate(seed)
    return trial(game, fuzz_oracle.solve(game), solver, time_limit=TIME_LIMIT)


def listed(trials, *verdicts):
    return "\n".join(
        f"seed {seed} on {solver}, {found.verdict}: {found.reason}"
        for (seed, solver), found in trials.items()
        if found.verdict in verdicts
    )


def assert_sound_and_mostly_proved(trials):
    faults = listed(trials, "wrong", "failure")
    assert not faults, faults
    verdicts = [found.verdict for found in trials.values() if found.verdict != "refused"]
    assert verdicts.count("proved") >= PROVED_SHARE * len(verdicts), listed(trials, "unproved")


@pytest.mark.parametrize(("first_seed", "models"), [(0, 24), *exhaustive((100, 150), (250, 150))])
def test_the_automatic_choice_is_never_wrong(first_seed, models):
    pairs = zip(range(first_seed, first_seed + models), cycle(SOLVERS))
    trials = {pair: automatic(*pair) for pair in pairs}
    assert_sound_and_mostly_proved(trials)
    refusals = listed(trials, "refused")
    assert not refusals, refusals


@pytest.mark.parametrize(("first_seed", "models"), [(0, 20), (101083, 1), *exhaustive((30, 100))])
def test_products_in_rows_and_rivals_are_never_wrong(first_seed, models):
    pairs = zip(range(first_seed, first_seed + models), cycle(["open", *SOLVERS[1:]]))
    assert_sound_and_mostly_proved({pair: trial(*extended(pair[0]), pair[1], time_limit=TIME_LIMIT) for pair in pairs})


@pytest.mark.parametrize(("first_seed", "models"), [(30, 10), *exhaustive((1000, 60))])
@pytest.mark.parametrize("method", METHODS, ids=lambda method: f"{type(method).__name__}-{method.name}")
def test_a_method_is_never_wrong(method, first_seed, models):
    solved = partial(trial, method=method.name if method.can_be_named else "auto", time_limit=TIME_LIMIT)
    trials = {
        (seed, solver): solved(game, answer, solver, model)
        for (seed, game, answer, model), solver in zip(islice(cases(method, first_seed), models), cycle(SOLVERS))
    }
    assert_sound_and_mostly_proved(trials)
    assert any(found.method == method.name for found in trials.values()), "the method never ran"
