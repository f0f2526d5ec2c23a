"""Conserved totals with groups. No false claim may be proved, and no true one refuted."""

import pytest

import pdespread as ps
from pdespread.symbolic import Problem, verify

GROUPS = {"age": ["child", "adult", "old"], "vaccine": ["no", "yes"]}
SIS = {"S -> I": "beta*S*mix(C, I/(S + I))", "I -> S": "gamma*I"}
BIRTHS = {"-> S[child,no]": "mu*sum_groups(S + I)", "S ->": "mu*S", "I ->": "mu*I"}
BY_AGE = {"age": [1, 2, 0]}


def model(arrows):
    fluxes = {"S": "-d*grad(S)"}
    return ps.Model(
        ["S", "I"], infected=["I"], groups=GROUPS, transitions=SIS | arrows, fluxes=fluxes
    )


@pytest.mark.parametrize(
    "arrows, values, summed, each",
    [
        ({}, {}, "proved", "proved"),
        ({"S -> S[age+1]": "a*S", "S[no] -> I[yes]": "v*S"}, {}, "proved", "undecided"),
        ({"I[old] ->": "I"}, {}, "refuted", "refuted"),
        (BIRTHS, {"mu": 0.1}, "proved", "refuted"),
        (BIRTHS, {"mu": BY_AGE}, "undecided", "undecided"),
        (BIRTHS, {}, "undecided", "refuted"),  # mu may differ by group
        (BIRTHS, {"mu": "t"}, "undecided", "refuted"),  # true in the sum
        ({"-> S[child]": "sum_groups(S)", "S ->": "S"}, {}, "refuted", "refuted"),  # twice
        ({"-> S": "S[age-1] - S"}, {}, "refuted", "undecided"),  # the oldest leave
        ({"-> S": "(a*S)[age-1] - a*S"}, {"a": BY_AGE}, "undecided", "undecided"),  # true
        ({"-> S": "mix(C, S) - S"}, {}, "undecided", "undecided"),
        ({"-> S": "k*laplace(S)"}, {"k": BY_AGE}, "proved", "proved"),
        ({"-> S": "k*laplace(S)"}, {"k": {"age": [1, "x", 1]}}, "undecided", "undecided"),
        ({"-> S": "sum_groups(I)*laplace(S)"}, {}, "undecided", "undecided"),
        ({"-> S[no]": "1", "S[yes] ->": "1"}, {}, "undecided", "refuted"),  # true in the sum
    ],
)
def test_verdicts(arrows, values, summed, each):
    problem = Problem(model(arrows), values=values)
    verdicts = [problem.check_conserved("S + I", each_group=own).verdict for own in (False, True)]
    assert verdicts == [summed, each]


def test_a_report_claims_each_group_only_where_that_holds():
    def claims(arrows, **values):
        report = verify(Problem(model(arrows), values=values))
        assert report and report.latex() and report.summary() and str(report)
        return [
            each.claim.removeprefix("The integral of I + S is conserved") for each in report.checks
        ]

    assert claims({}) == [", summed over the groups", " in each group"]
    assert claims({"S -> S[age+1]": "a*S"}) == [", summed over the groups"]
    assert claims(BIRTHS, mu=0.1) == [", summed over the groups"]
    assert claims(BIRTHS, mu=BY_AGE) == []


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda m: verify(m, steady={"S": 1}), "proof of a steady state cannot take"),
        (lambda m: verify(m, totals={"S + I": 1}), "equilibria cannot take"),
        (lambda m: Problem(m).rates({"S": 1}), "rates cannot take"),
        (lambda m: Problem(m).check_conserved("S + d*I"), "must be numbers"),
        (ps.symbolic.well_mixed_reproduction_number, "has no formula"),
        (ps.symbolic.expand_convolutions, "convolutions cannot take"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(ps.InputError, match=words):
        call(model({}))
