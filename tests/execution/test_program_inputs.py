import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simwise as sw
from simwise.execution.external.doubts import doubts
from simwise.execution.external.outputs import Output
from simwise.execution.external.program import Program
from simwise.execution.external.rounding import on_template_grids
from simwise.execution.external.templates import Template


@pytest.fixture
def with_deck(tmp_path):
    def program(text, **options):
        return Program(
            ("cat", "deck"), tmp_path, tmp_path / "runs", templates={"deck": Template("deck", text)}, **options
        )

    return program


def doubts_of(program, parameter=None):
    return list(doubts(sw.Problem(program, parameters={"w": parameter or sw.Real(1, 5)}, samples=1)))


@pytest.mark.parametrize(
    "deck",
    [
        'inlet {#include "flow"\n}\nrelax 0.3;\ncode #{ work(); #};\n',
        "inlet {# a remark\n}\nrelax 0.3;\ncode #{ work(); #};\n",
        "inlet {#codeStream\ncode #{ work(); #};\n}\n",
        "n=${#list[@]}\nsolve\necho ${name#}\n",
        "{#include\n",
    ],
)
def test_a_deck_s_own_braces_survive(deck):
    assert Template("deck", "w {{ w }};\n" + deck).render({"w": 2}) == "w 2;\n" + deck


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{# a remark on {{ w }},\nin two lines #}\na\n", "a\n"),
        ("{#short#}\n{# } #}\na\n", "a\n"),
        ("a 1 {# remark #}\nb 2\n", "a 1 \nb 2\n"),
        ("a{% for k in (1, 2) %} {{ k }}{% endfor %}\nb\n", "a 1 2\nb\n"),
        ("{% for k in (1, 2) %}\n  {% if k %}{# why #}\n{{ k }}\n  {% endif %}\n{% endfor %}\nb\n", "1\n2\nb\n"),
        ("{% for k in (1, 2) %}\n{{ k }}{% if k < 2 %},{% endif %}\n{% endfor %}\n", "1,2"),
        ("{% if w %}a{% endif -%}\nb\n", "ab\n"),
        ("{% raw %}{#a} {{ w }}{% endraw %}\nb\n", "{#a} {{ w }}\nb\n"),
    ],
)
def test_tags_go_and_lines_stay_apart(text, filled):
    assert Template("deck", text).render({"w": 2}) == filled


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(["a {#include b\n}", "c #{ d #};", "${#e}", "\n", "f { g }"]), max_size=6))
def test_any_order_of_deck_phrases_survives(phrases):
    assert Template("deck", deck := " ".join(phrases)).render({}) == deck


@pytest.mark.parametrize(
    ("text", "parameter", "stepped"),
    [
        ('{{ "%.1f" % w }}', sw.Real(0.05, 1, start=0.33), sw.Real(0.1, 1, start=0.3, step=0.1)),
        ("{{ w | round(2) }}", sw.Real(-1, 1), sw.Real(-1, 1, step=0.01)),
        ("{{ w | int }}", sw.Real(1, 50), sw.Real(1, 50, step=1)),
        ('{{ "{:.0f}".format(1000 * x["w"]) }}', sw.Real(0, 0.1), sw.Real(0, 0.1, step=0.001)),
        ('{{ "%10.4f" % w }}', sw.Real(1e-6, 1e-2, log=True), None),
        ('{{ "%f" % w }}', sw.Real(1e-9, 1e-8), None),
        ('{{ "%.1e" % w }}', sw.Real(1, 100), None),
        ('{{ "%.1f" % w }}', sw.Real(0, 5, step=0.25), None),
        ('{{ "%.1e" % w }}', sw.Integer(1, 1000), None),
    ],
)
def test_rounding_is_found_and_mended_where_it_is_even(with_deck, text, parameter, stepped):
    [doubt] = doubts_of(with_deck(text), parameter)
    assert "rounds w" in doubt
    assert on_template_grids({"w": parameter}, with_deck(text)) == {"w": stepped or parameter}
    assert stepped is None or not doubts_of(with_deck(text), stepped)


@pytest.mark.parametrize(
    "text", ['{{ "%g" % w }}', "{{ w }} {{ (10 * w) | int }}", "{{ 1 / w }}", '{{ "%10.4f" % w }} {{ "{{" }}']
)
def test_a_sound_template_raises_no_doubt(with_deck, text):
    assert doubts_of(with_deck(text)) == []


def test_doubts_about_braces_and_copies(with_deck, tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/mesh").write_text("width {{ w }}")
    (tmp_path / "case/out").write_text("0.2")
    found = doubts_of(with_deck("{{ w }}\nsize = {{1, -2}}\n", files=("case",), outputs=(Output("case/out"),)))
    for doubt, said in zip(found, ["deck, line 2: double braces", "old result", "not filled in"], strict=True):
        assert said in doubt


def test_two_files_of_one_name_are_refused(with_deck, tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mesh").touch()
    with pytest.raises(sw.SimwiseError, match="would be one file"):
        with_deck("", files=("a/mesh", "b/mesh")).check([])


def test_every_file_that_the_program_is_known_to_read_is_watched(with_deck, tmp_path):
    read = ["case/deep/mesh", "my table.dat", "solve.py", "helper.py", "extra"]
    (tmp_path / "case/deep").mkdir(parents=True)
    for name in [*read, "calls.log", "unrelated"]:
        (tmp_path / name).write_text("import helper, os\n" + "#" * 10**6 * (name == "extra"))
    deck = "load {{ project }}/my table.dat 3\nrun {{ project }}/solve.py >> {{ project }}/calls.log\n{{ project }}/."
    program = with_deck(deck, files=("case",), watch=("extra",))
    before = program.watched()
    assert sorted(before) == sorted(read)
    with (tmp_path / "extra").open("a") as file:
        file.write("more")
    assert [name for name, digest in program.watched().items() if digest != before[name]] == ["extra"]
