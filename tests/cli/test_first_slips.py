"""What people get wrong in their first hour."""

import pytest

from simwise.cli.quantities import as_seconds

PROGRAM = """[simulator]
command = ["sh", "{{ project }}/solve.sh", "deck.in"]
templates = { "deck.in" = "deck.j2" }

[parameters]
a = [0, 1]
b = [0, 1]

[problem]
samples = 2
"""
DECK = "{{ a }} {{ b }} {{ seed }}\n"


@pytest.fixture
def program(tmp_path):
    def write(old="", new="", deck=DECK):
        assert old in PROGRAM
        (tmp_path / "solve.sh").write_text("echo 1; echo 2\n")
        (tmp_path / "deck.j2").write_text(deck)
        (tmp_path / "problem.toml").write_text(PROGRAM.replace(old, new))

    return write


@pytest.mark.parametrize(
    ("old", "new", "deck", "words"),
    [
        ("", "", "{{ a }} {b} {{ seed }}", "uses b."),
        ("", "", "{{ a }} {{ b }} 12345", "uses {{ seed }}"),
        ('"deck.in"]', '"<", "deck.in"]', DECK, "set stdin"),
    ],
)
def test_a_silent_slip_with_a_program_gets_a_warning(simwise, program, old, new, deck, words):
    program(old, new, deck)
    for ended in (simwise("check"), simwise("run", "--max-runs", 1)):
        assert (ended.code, ended.err.count("Warning"), words in ended.err) == (0, 1, True)


@pytest.mark.parametrize(
    ("old", "new", "deck"),
    [
        ("", "", DECK),
        ("", "", "{% for name in x %}{{ x[name] }}{% endfor %} {{ seed }}"),
        ("", "", "all else is in run.json"),
        ("samples = 2", "samples = 2\ninputs = [[1], [2], [3]]", "{{ a }} {{ b }}"),
        ('"deck.in" =', "deck.in =", DECK),
    ],
)
def test_a_sound_program_gets_none(simwise, program, tmp_path, old, new, deck):
    program(old, new, deck)
    ended = simwise("check")
    assert (ended.code, ended.err) == (0, "")
    assert (tmp_path / "runs/problem/00000/deck.in").exists()


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"deck.in" = "deck.j2"', '"deck.j2" = "deck.in"', '"deck.in" = "deck.j2"'),
        ('"sh", "{{ project }}/solve.sh"', '"solve.sh"', '"./solve.sh"'),
        ("[parameters]", "outputs = { columns = [0] }\n[parameters]", "no column 0. Choose from 1 to 1"),
        ("a = [0, 1]", "a = { min = 0, high = 1 }", "Did you mean 'low'"),
        ("a = [0, 1]", "a = 4", "[4, 4] to fix it"),
    ],
)
def test_an_error_says_what_to_write(simwise, program, old, new, words):
    program(old, new)
    assert words in simwise("check", "--json").json["error"]


def test_a_function_of_each_parameter_is_refused_at_its_line(simwise, project):
    project("bowl", "pair", "def pair(a, b): return a + b")
    assert "line 2: simulator.function: model.py:pair must be a function of (x, inputs" in simwise("check").err


@pytest.mark.parametrize(("constraint", "warned"), [("y < 5", True), ("(y < 5) - 0.05", False)])
def test_a_condition_as_a_constraint_gets_a_warning(simwise, project, constraint, warned):
    table = 'noisy"\n[problem]\nconstraints = ["model.py:limit"]'
    project('bowl"', table, f"def limit(y, inputs): return {constraint}")
    ended = simwise("check")
    assert ("True counts as a violation" in ended.err) == warned
    assert "above 0 is broken" in ended.out


def test_a_constraint_is_imported_under_the_heading_that_results_print(simwise, project, tmp_path):
    project("", '[problem]\nconstraints = ["model.py:limit"]', "def limit(y, inputs): return y - 1")
    (tmp_path / "old.csv").write_text("a,b,value,Constraint 0\n0.1,0.2,0.05,-0.95\n")
    assert simwise("import", "problem.toml", "old.csv", "--json").json["imported"] == 1
    assert simwise("export", "--json").json["rows"][0]["constraint0"] == -0.95


def test_a_policy_takes_its_target_and_rounds_from_the_command_line(simwise, tmp_path):
    problem = "sw.Problem(lambda x, inputs, rng: x @ x, [1, 1], samples=1)"
    (tmp_path / "bowls.py").write_text(f"import simwise as sw\ndraw = lambda rng: {problem}")
    options = "--target", 1.5, "--max-rounds", 2, "--max-runs", 200, "--json"
    assert "Add --method policy" in simwise("train", "bowls.py:draw", *options).err
    trained = simwise("train", "bowls.py:draw", "--method", "policy", *options)
    assert trained.json["training"]["rounds"] <= 2
    assert "finding targets" not in trained.err


def test_commands_without_arguments_or_with_the_wrong_file(simwise, project, tmp_path):
    project()
    assert "model.py is code" in simwise("run", "model.py").err
    simwise("run", "--max-runs", 1)
    assert "simwise export -o runs.csv" in simwise("export", "runs.csv").err
    assert simwise("report", "--json").json["report"] == "problem.html"


def test_the_command_line_prints_every_parameter(simwise, project):
    project("[run]", "".join(f"p{index} = [0, 1]\n" for index in range(25)) + "[run]")
    assert "p24" in simwise("run", "--max-runs", 1).out


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("1h30m", 5400),
        ("2 Hours", 7200),
        ("1 day 2 min", 86520),
        ("1,5 h", 5400),
        ("1e3", 1000),
        ("2-00:00:05", 172805),
    ],
)
def test_lengths_of_time(text, seconds):
    assert as_seconds(text) == seconds


@pytest.mark.parametrize("text", ["", "5 ms", "1h30", "2 months", "soon"])
def test_a_doubtful_length_of_time_is_refused(text):
    with pytest.raises(ValueError, match="not a length of time"):
        as_seconds(text)


def test_a_bad_option_is_not_blamed_on_the_file(simwise, project):
    project()
    error = simwise("run", "--prior", "model.py", "--json").json["error"]
    assert ("not a simwise prior" in error, "problem.toml" in error) == (True, False)


def test_a_data_file_that_is_sought_in_the_wrong_folder(simwise, project, tmp_path, monkeypatch):
    path = project(code="open('table.dat').close()")
    (tmp_path / "table.dat").touch()
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert f"start simwise in {tmp_path}" in simwise("check", path).err
