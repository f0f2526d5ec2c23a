"""Origin–destination tables as they are published, and the mistakes that they hold."""

import json
import shutil

import numpy as np
import pandas
import pytest

import pdespread as ps
from pdespread.cli import main

LONG = "west,middle,40\nwest,east,80\nmiddle,west,10\nmiddle,east,30\neast,middle,120\n"
SQUARE = "west,0,40,80\nmiddle,10,0,30\neast,0,120,0\n"
FORMS = {
    "long": ("from,to,people\n" + LONG, {}),
    "other headings": ("Place of residence,Place of work,Workers\n" + LONG, {}),
    "named columns": ("a,b,c\n" + LONG, {"from": "a", "to": "b", "people": "c"}),
    "as saved in Europe": (
        "Pendler 2021;;\n\nWohnort;Arbeitsort;Anzahl\n"
        + LONG.upper().replace(",", ";").replace("\n", ",0\r\n"),
        {},
    ),
    "stayers and totals": (
        "origin,destination,count\n" + LONG + "west,west,280\nwest,Total,400\nTotal,east,110\n",
        {},
    ),
    "strata and their total": (
        "from,to,people,sex\nwest,middle,15,f\nwest,middle,25,m\nwest,east,80,total\n"
        "west,east,30,f\nwest,east,50,m\nmiddle,west,10,f\nmiddle,east,30,m\neast,middle,120,f\n",
        {},
    ),
    "one year of several": (
        "from,to,people,year\n" + LONG.replace("\n", ",2021\n") + "west,east,7,2011\n",
        {"where": {"year": 2021}},
    ),
    "renamed": (
        "from,to,people\n" + LONG.replace("east", "Ost") + "west,abroad,9\n",
        {"rename": {"Ost": "east", "abroad": ""}},
    ),
    "ONS, by method of travel": (
        "Area of residence,Area of workplace,Count,Method of travel to work\n"
        + LONG.replace("\n", ",All categories: Method of travel to work\n")
        + LONG.replace("0\n", ",Train\n"),
        {},
    ),
    "INSEE": ("CODGEO;DCLT;NBFLUX_C20_ACTOCC15P\n" + LONG.replace(",", ";"), {}),
    "US Census, with a header of two rows": (
        "Table 1. Commuting Flows\nPlace of Work,,Residence,,Commuting Flow\n"
        "State,County,State,County,Workers\n001,003,01,001,40\n002,001,01,001,80\n"
        "001,001,01,003,10\n002,1,01,3,30\n001,003,02,001,120\n",
        {
            "from": ["Residence State", "Residence County"],
            "to": ["Place of Work State", "Place of Work County"],
            "rename": {"01001": "west", "01003": "middle", "02001": "east"},
        },
    ),
    "square": (",west,middle,east\n" + SQUARE, {}),
    "square from R": ("west,middle,east\n" + SQUARE, {}),
    "square with a title and totals": (
        "Table 3. Commuters\n\nhome,East,West,Middle,Total\nWest,80,280,40,400\n"
        "Middle,30,10,,40\nEast,NA,-,120,120\nTotal,110,290,160,560\nSource: census\n",
        {},
    ),
    "square by destination": (
        "to/from,west,middle,east\nwest,0,10,0\nmiddle,40,0,120\neast,80,30,0\n",
        {"transpose": True},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_visits(towns, tmp_path, form):
    text, options = FORMS[form]
    (tmp_path / "trips.csv").write_text(text)
    found = towns.operator(towns.make("trips.csv", kernel=options))
    assert found == pytest.approx(towns.matrix(), rel=1e-12)


def test_python_takes_rows_dicts_and_data_frames(towns):
    square = pandas.DataFrame(towns.people, towns.names, towns.names)
    long = pandas.DataFrame(towns.rows, columns=["from", "to", "people"])
    model = ps.Model(["u"], transitions={"-> u": "conv(K, u)"}, kernels={"K": "1"})
    scenario = towns.make(square.to_dict("index"))
    assert towns.operator(scenario) == pytest.approx(towns.matrix())
    for flows in (towns.rows, square, long):
        kernels = {"K": {"flows": flows, "regions": scenario.regions}}
        eq = model.compile(scenario.grid, maps={"population": towns.density}, kernels=kernels)
        assert eq.jacobian(np.ones((1, 6))) @ np.eye(6) == pytest.approx(towns.matrix())
    eq.update(scales={"K": 0.5})
    assert eq.jacobian(np.ones((1, 6))) @ np.eye(6) == pytest.approx(towns.matrix(towns.people / 2))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,people\nwest,east,5\nwest,eats,7", r"line 3: there is no region 'eats'.*'east'"),
        ("from,to,people\nwest,east,-5", r"line 2: -5 people go from 'west' to 'east'"),
        (",west,east\nwest,0,3\neast,-2,0", r"line 3: -2 people go from 'east' to 'west'"),
        (
            "from,to,people\nmiddle,west,150\nmiddle,east,60",
            r"210 commuters leave 'middle', which has 200 residents.* 150, to 'west'",
        ),
        ("from,to,people\nwest,east,5\neast,west,x", r"line 3.*x'"),
        ("from,to,people\neast,west,x\nwest,east,5\nmiddle,east,5", r"line 2.*x'"),
        ("from,to,people\nwest,east,5\neast,west,", r"line 3"),
        (",west,east\nwest,0,NA\neast,2,0", "line 2: the value is missing"),
        (",west,middle,east\nwest,0,3,1\neast,2,0", r"line 3: the row has fewer cells"),
        ("from,to,cars,bikes\nwest,east,5,2", r"Say which holds the numbers of people"),
        ("from,to,people,year\nwest,east,5,2011\nwest,east,6,2021", r"each year would be added"),
        ("from,to,people,anno\nwest,east,5,2011\nwest,east,6,2021", r"each anno would be added"),
        ("from,to,people,ds\nwest,east,5,2020-03-01\nwest,east,6,2020-03-02", r"each ds would"),
        (
            "from,to,people,sex\n"
            + "".join(
                f"{a},{b},{n},{sex}\n"
                for a, b in [("west", "east"), ("east", "west"), ("west", "middle")]
                for n, sex in [(20, 1), (35, 2), (55, 9)]
            ),
            r'everybody twice.*where = \{ "sex" = "9" \}',
        ),
        ("from,to,people\nwest,east,50\neast,west,5%", r"line 3: '5%' is a share"),
        (",west,east\nwest,0,3%\neast,2,0", r"line 2: '3%' is a share"),
        ("from,to,people\nwest,east,5\n,west,5", r"line 3: the home or the destination is missing"),
        ("from,to,people,time\nwest,west,5,0\nwest,east,6,25", "how long each trip takes"),
        (LONG, r"line 1: the table has no header"),
        ("to/from,west,east\nwest,0,3\neast,2,0", r"Add transpose = true"),
        ("date,from,to,people\n2020-03-01,west,east,5\n2020-03-02,west,east,4", r"start_date"),
    ],
)
def test_a_faulty_table_is_refused_by_its_entry(towns, tmp_path, text, message):
    (tmp_path / "trips.csv").write_text(text)
    with pytest.raises(ps.InputError, match=message):
        towns.make("trips.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"regions": {}}, r"Name them under \[regions\]"),
        ({"regions": {"west": "x < 3", "middle": "x < 4", "east": "x > 4"}}, "overlap"),
        ({"flows": "gravity"}, "give the share"),
        ({"flows": "radiation", "kernel": {"share": 10}}, "between 0 and 1"),
        ({"flows": "gravty", "kernel": {"share": 0.1}}, "Did you mean 'gravity'"),
        (
            {
                "flows": "gravity",
                "kernel": {"share": "away"},
                "parameters": {"away": 0.1},
                "changes": [{"time": 5, "set": {"away": 0}}],
            },
            r"changes.0.set.away: .* would not change the trips",
        ),
        ({"flows": [["west", "east", "many"]]}, "row 1: 'many'"),
        ({"kernel": {"transpose": True}}, "goes with a file"),
        ({"zones": [{"where": "x < 2", "scale": {"K": "x"}}]}, "must be one number"),
        (
            {"zones": [{"where": "x < 2", "scale": {"K": 4}, "start": 20}]},
            "sends 120.0% of the residents of 'west' away",
        ),
    ],
)
def test_a_faulty_scenario_is_refused(towns, changes, message):
    with pytest.raises(ps.InputError, match=message):
        towns.make(**changes).run()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("from,to,people\n" + LONG + "west,east,80\n", {}, "lines 3 and 7: both count"),
        (
            "from,to,people,record\n" + LONG.replace("\n", ",S\n") + LONG.replace("\n", ",L\n"),
            {},
            "may count everybody twice",
        ),
        ("from,to,people\nwest,Ost,5\n", {"rename": {"*": ""}}, "Nobody travels"),
    ],
)
def test_a_doubtful_table_gives_a_warning(towns, tmp_path, text, options, message):
    (tmp_path / "trips.csv").write_text(text)
    with pytest.warns(ps.PdespreadWarning, match=message):
        towns.make("trips.csv", kernel=options)


def test_shares_in_place_of_people_give_a_warning(towns):
    with pytest.warns(UserWarning, match="If it holds shares"):
        towns.make([["west", "east", 0.1]], maps={"population": 5000})


def test_probabilities_above_one_name_their_row(towns):
    scenario = towns.make()
    kernels = {"K": towns.matrix() + np.diag([0, 0, 0.5, 0, 0, 0])}
    with pytest.warns(UserWarning, match="row 2 of 'K' add up to 1.5"):
        scenario.model.compile(
            scenario.grid, parameters=scenario.parameters, maps=scenario.maps, kernels=kernels
        )


def test_the_case_of_a_commuting_table(shared, tmp_path, capsys):
    shutil.copytree(shared / "cases" / "commuting-table", tmp_path / "case")
    file = str(tmp_path / "case" / "s.toml")
    with pytest.warns(UserWarning, match="row 0 of 'K' add up to 10000.* as flows"):
        ps.load(file).equation()
    assert main(["run", file, "--set", "model.kernels.K.file=named.csv"]) == 2
    assert 'write { flows = "FILE" }' in capsys.readouterr().err

    assert main(["run", file, "--json", "--set", "model.kernels.K.file=dense.csv"]) == 0
    by_matrix = json.loads(capsys.readouterr().out)["total"]
    flows = {"flows": "flows.csv", "rename": {"0": "north", "1": "south"}}
    counted = {"model.kernels.K": flows, "maps.population": "where(x < 1, 10000, 5000)"}
    assert ps.load(file, counted).run().summary()["total"] == pytest.approx(by_matrix)
    assert by_matrix["I"] == pytest.approx(0.002 * np.exp(0.15), rel=1e-3)
