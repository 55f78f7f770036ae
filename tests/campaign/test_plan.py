import pytest

from cycler_da.campaign.plan import read_plan
from cycler_da.config.config_file import templates
from cycler_da.core.errors import InputError
from mutation import TOKENS, mutations
from support import SMALL_OSSE, write_config


@pytest.fixture
def plan(tmp_path):
    write_config(tmp_path, SMALL_OSSE)

    def read(text, *settings):
        (tmp_path / "study.yaml").write_text("base: config.yaml\n" + text)
        return read_plan(tmp_path / "study.yaml", settings)

    return read


def test_experiments_the_matrix_and_the_seeds_multiply(plan, tmp_path):
    text = """
set: {cycles.count: 9}
experiments:
  plain:
  more: {add: {network: flights}, model: {levels: 7}}
matrix: {analysis.method: [3dvar, fgat], deny: [null, [amv, ship]]}
seeds: [4, 5]
"""
    made = plan(text, "model.truncation=8")
    assert len(made.members) == 16 and made.control == "plain_method-3dvar_deny-none"
    first, last = made.members[0].config, made.members[-1].config
    assert last.output == tmp_path / "runs/study/more_method-fgat_deny-amv+ship_seed5"
    assert (first.analysis.method, first.deny, first.seed, len(first.observations), first.model.levels) == (
        "3dvar",
        (),
        4,
        5,
        5,
    )
    assert (last.analysis.method, last.deny, last.seed, len(last.observations), last.model.levels) == (
        "fgat",
        ("amv", "ship"),
        5,
        6,
        7,
    )
    assert {(run.config.cycles.count, run.config.model.truncation) for run in made.members} == {(9, 8)}


def test_a_list_of_overrides_will_do(plan):
    made = plan("experiments: [{seed: 3}, {name: control}, {name: few, observations.0.count: 5}]")
    assert [run.name for run in made.members] == [
        "experiment1",
        "control",
        "few",
    ] and made.control == "control"
    assert made.members[0].config.seed == 3 and made.members[2].config.observations[0].count == 5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "experiments:\n  a: {}\n  b: {analysis.metod: fgat}",
            r"study.yaml, line 4: analysis.metod: .*experiment b",
        ),
        ("experiment: {a: {}}", "did you mean 'experiments'"),
        ("experiments: {../up: {}}", "cannot name a folder"),
        ("experiments: {a: {}, A: {}}", "two experiments would have the name"),
        ("experiments: {a: fgat}", "line 2: should be keys and values"),
        ("experiments: {base: {}}\ncontrol: bass", "did you mean 'base'"),
        ("matrix: {analysis.method: fgat}", "should be a list"),
        ("seeds: [1, 2]", "by `experiments` or `matrix`"),
    ],
)
def test_a_fault_is_refused_before_anything_runs(plan, text, message):
    with pytest.raises(InputError, match=message):
        plan(text)


def test_a_damaged_file_gives_a_plan_or_a_message(tmp_path):
    text = "".join(
        line.partition(" #")[0] + "\n"
        for line in templates()["campaign"].replace("# matrix", "matrix").splitlines()
        if line[:1] != "#"
    )
    refused = 0
    for damaged in mutations(text, 150, TOKENS):
        (tmp_path / "study.yaml").write_text(damaged, errors="replace")
        try:
            read_plan(tmp_path / "study.yaml")
        except InputError:
            refused += 1
    assert 0 < refused < 150
