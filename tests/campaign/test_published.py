import pandas as pd
import pytest

from liepool.campaign.config import Claim
from liepool.campaign.tables import verdict


def judged(quantity, relation, value, **row):
    claim = Claim(
        statement="", molecule="H4", quantity=quantity, relation=relation, value=value, like_for_like="a", ours="b"
    )
    return verdict(claim, pd.Series(row))


@pytest.mark.parametrize(
    ("relation", "spent", "stop", "expected"),
    [
        ("about", 200, "max_evaluations", "open"),
        ("about", 1600, "max_evaluations", "open"),
        ("about", 2000, "max_evaluations", "no"),
        ("below", 1600, "max_parameters", "no"),
        ("about", 200, "energy_tolerance", "no"),
        ("above", 200, "max_evaluations", "open"),
    ],
)
def test_a_run_that_its_budget_stopped_contradicts_only_costs_that_it_has_passed(relation, spent, stop, expected):
    row = {"status": "not reached", "evaluations": None, "final_evaluations": spent, "stop_reason": stop}
    assert judged("evaluations", relation, 1500, **row) == expected


@pytest.mark.parametrize(
    ("error", "stop", "expected"),
    [
        (5e-3, "max_parameters", "open"),
        (5e-3, "vanishing_gradient", "no"),
        (2.6e-3, "max_parameters", "yes"),
        (1e-3, "max_parameters", "no"),
    ],
)
def test_an_error_that_could_still_fall_to_the_published_one_is_open(error, stop, expected):
    assert judged("final_error", "about", 2.5e-3, final_error=error, stop_reason=stop) == expected


def test_a_run_without_results_has_no_verdict():
    assert judged("cnots", "about", 100, status="missing", cnots=None) == ""
