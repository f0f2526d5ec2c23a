import time

import pde
import pytest

import pdespread as ps

AGES = {"age": ["0-19", "20-64", "65+"], "vaccine": ["no", "yes"]}
ARROWS = {
    "S -> I": "beta*S*mix(C, sum_groups(I, vaccine))",
    "S[no] -> S[yes]": "nu*S*I[65+]",
    "S -> S[age+1]": "a*S",
}


@pytest.fixture(scope="module")
def model():
    return ps.Model(["S", "I"], infected=["I"], transitions=ARROWS, groups=AGES)


def test_moves_keep_the_total_and_survive_a_copy(model):
    assert model.conserved == [{"S": 1, "I": 1}]
    assert model.parameters == ("C", "a", "beta", "nu")
    assert model.replace() == model != model.replace(groups=AGES | {"sex": ["f", "m"]})
    assert model.groups.labels("I")[:3] == ["I[0-19,no]", "I[0-19,yes]", "I[20-64,no]"]
    assert "mix(C, sum_groups(I, vaccine))" in str(model)
    assert r"\mathrm{move}" in model.latex()


@pytest.mark.parametrize(
    ("arrows", "message"),
    [
        ({"S[noo] -> S[yes]": "S"}, "'noo' is not a group. Did you mean 'no'"),
        ({"S -> I": "I[child]"}, "In the rate of 'S -> I': 'child' is not a group"),
        ({"S -> I": "sum_groups(I, sex)"}, "'sex' is not an axis of groups"),
        ({"S -> S[age+3]": "S"}, "leads to no other group"),
        ({"S -> S[no,yes]": "S"}, "two groups of 'vaccine'"),
        ({"S[no] -> S": "S"}, "leads nowhere"),
    ],
)
def test_unknown_groups_are_named(model, arrows, message):
    with pytest.raises(ps.InputError, match=message):
        model.replace(transitions=arrows)


def test_mixing_needs_groups():
    with pytest.raises(ps.InputError, match="need groups, and the model has none"):
        ps.Model(["u"], transitions={"u ->": "mix(C, u)"})


@pytest.mark.parametrize("groups", [{"a": range(10**12)}, {"a": range(20), "b": range(13)}])
def test_too_many_groups_are_refused_at_once(groups):
    start = time.process_time()
    with pytest.raises(ps.InputError, match="groups, and the limit is 256"):
        ps.Model(["u"], groups=groups)
    assert time.process_time() - start < 1


def test_the_new_words_are_still_names():
    model = ps.Model(["mix"], transitions={"mix ->": "sum_groups*mix"})
    eq = model.compile(pde.UnitGrid([3]), parameters={"sum_groups": 2})
    assert eq.evolution_rate(eq.state(mix=3)).data.tolist() == [[-6, -6, -6]]
