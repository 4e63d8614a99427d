from dataclasses import fields

import numpy as np

import simwise as sw
from simwise.methods.protocol import Context
from simwise.methods.view import View


def test_a_view_follows_every_plain_field_of_the_context(random_search):
    outer = Context(sw.Problem(lambda x, inputs, rng: x[0], [0.5], [(0, 1)], samples=1), np.random.default_rng(0))
    view = View(random_search.start, outer, lambda run: run, outer)
    changed = {field.name: 7 + i for i, field in enumerate(fields(Context)) if isinstance(field.default, int | float)}
    vars(outer).update(changed)
    view.propose(1)
    assert "samples_left" in changed
    assert {name: getattr(view.context, name) for name in changed} == changed
