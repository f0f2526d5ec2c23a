"""Which arrows count as new infections in a model with groups."""

import pytest

import pdespread as ps
from pdespread.model import infection_arrows, named_infections, parse, split_by_text

GROUPS = {"age": ["child", "adult", "old"], "vaccine": ["no", "yes"]}
FORCE = "beta*S*mix(C, sum_groups(I, vaccine)/sum_groups(S + I, vaccine))"


def counted(**parts):
    model = ps.Model(infected=["I"], groups=GROUPS, **parts)
    return {arrow.label: arrow.rate for arrow in infection_arrows(model, {})}


def test_moves_are_transfers():
    arrows = {
        "S -> I": FORCE,
        "I -> S": "gamma*I",
        "S -> S[age+1]": "a*S",
        "I -> I[age+1]": "a*I",
        "I[no] -> I[yes]": "v*I",
        "-> I[child]": "p*b*sum_groups(I)",
    }
    assert [*counted(compartments=["S", "I"], transitions=arrows)] == ["S -> I", "-> I[child]"]
    model = ps.Model(["S", "I"], infected=["I"], groups=GROUPS, transitions=arrows)
    kinds = {part.arrow.label: part.kind for part in split_by_text(model, {}).parts}
    assert kinds["I -> I[age+1]"] == kinds["I[no] -> I[yes]"] == "transfers"
    with pytest.raises(ps.InputError, match="not a transition into an infected"):
        named_infections(model, ["I -> I[age+1]"])


@pytest.mark.parametrize(
    "move", ["(a*I)[age-1] - a*I", "a*(I[age-1] - I)", "b*I[age-1] - a*I", "m*(mix(M, I) - I)"]
)
def test_printed_moves_are_not_counted(move):
    equations = {"S": f"gamma*I - {FORCE}", "I": f"{FORCE} - gamma*I + {move}"}
    assert counted(equations=equations) == {"S -> I": parse(FORCE)}


@pytest.mark.parametrize(
    "force", ["beta*(1 - I)*mix(C, I)", "beta*mix(C, I)", "beta*(1 - I)*I[age-1]", "beta*I[old]"]
)
def test_a_net_rate_counts_its_infections_alone(force):
    (rate,) = counted(equations={"I": f"{force} - gamma*I + (a*I)[age-1] - a*I"}).values()
    assert (rate - parse(force)).expand() == 0
