"""Conclude the fit of a deterministic model: take Gauss-Newton steps until one gains nothing, then find the errors."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simwise.core.calibration.misfits import EMPTY_BIN, Misfit, Poisson
from simwise.study.fit import slopes
from simwise.study.fit.analysis import Analysis, Standing
from simwise.study.fit.laboratory import Laboratory, Steps, Trial
from simwise.study.fit.linear import Linear, Step, best_step, principal_axes
from simwise.study.fit.profile import profile
from simwise.study.fit.slopes import Slopes
from simwise.study.fit.weighing import Weighing, first_weighing, weigh
from simwise.types import Array

# Gains are in units of the misfit's rise at one standard error, so 0.01 is a tenth of a standard error away.
_WORTH_A_RUN, _NEGLIGIBLE, _UNMISTAKABLE = 1e-5, 0.01, 10.0
_DIFFERENCE = 0.3  # standard errors: large against rounding and a solver's tolerance, small against curvature
_FINEST_DIFFERENCE = 1e-7  # of the data, for data without noise
_MOST_ROUNDS, _MOST_SHRINKS, _MOST_REWEIGHINGS = 60, 10, 20
_NOTABLE_ROUGHNESS = 0.05
_AS_GOOD = 1.96**2
_ROUNDING = 1e-9  # of the parameters' reach

_ROUGH_SLOPES = "The errors are rough: they come from the search's own runs, since none were left to check them."
_UNCHECKED_SLOPES = "The errors rest on slopes that there were too few runs to check."


def polish(lab: Laboratory, centre: Trial, earlier: Sequence[Trial]) -> Steps[Analysis]:
    fit = _Polish(lab, centre, earlier)
    for _ in range(_MOST_ROUNDS):
        standing = yield from fit.round()
        if standing is None:
            continue
        analysis = fit.analysis(standing)
        if standing is Standing.MINIMUM:
            analysis = yield from profile(lab, analysis)
        # Any run may have stumbled on a better fit: beside a saddle, at the end of a plateau, along a profile.
        best = min(lab.trials, key=fit.misfit_of)
        if fit.misfit_of(best) > fit.misfit_of(fit.centre) - max(
            10 * _NEGLIGIBLE * fit.unit, fit.aim**2 / 10, 6 * fit.jitter
        ):
            return replace(analysis, rivals=_rivals(analysis, [*earlier, *lab.trials]))
        fit.move_to(best)
        if lab.cut_short:
            break
    return fit.analysis(Standing.UNCHECKED)


def _rivals(analysis: Analysis, trials: Sequence[Trial]) -> tuple[Array, ...]:
    """The best first."""
    misfit = analysis.weighing.misfit
    limit = misfit.total(analysis.model.predicted) + _AS_GOOD * analysis.weighing.rise - 3 * analysis.jitter
    with np.errstate(over="ignore"):
        totals = np.array([misfit.total(trial.predicted) for trial in trials])
    return tuple(trials[index].values for index in np.argsort(totals) if totals[index] < limit)


def without_runs(lab: Laboratory, centre: Trial, earlier: Sequence[Trial]) -> Analysis:
    return _Polish(lab, centre, earlier).analysis(Standing.UNCHECKED)


class _Polish:
    def __init__(self, lab: Laboratory, centre: Trial, earlier: Sequence[Trial]) -> None:
        self.lab, self.centre = lab, centre
        lab.remember(centre)
        self.weighing = first_weighing(lab.problem)
        self._swing = np.zeros(len(centre.predicted))
        self._scale(centre)
        weights = self.misfit.weights(centre.predicted)
        rough = slopes.from_earlier_runs(lab.region, centre, earlier, weights, self.aim)
        self.slopes, self.doubt = Slopes(rough, slopes.steps_for(rough, weights, self.aim)), _ROUGH_SLOPES

    @property
    def misfit(self) -> Misfit:
        return self.weighing.misfit

    def misfit_of(self, trial: Trial) -> float:
        return float(self.misfit.total(trial.predicted))

    def move_to(self, trial: Trial) -> None:
        self.centre = trial
        self.slopes = replace(self.slopes, model=self.slopes.model.moved(trial.values, trial.predicted))

    def round(self) -> Steps[Standing | None]:
        """Measure the slopes and follow them. None if that has led so far that they must be measured again."""
        if not (yield from self._measure()):
            return Standing.UNCHECKED if self.lab.cut_short else Standing.STUCK
        start, measured = self.centre, self.slopes.model
        if isinstance(self.misfit, Poisson) and self.slopes.roughness > _NOTABLE_ROUGHNESS:  # a histogram, on one seed
            self.weighing = Weighing(replace(self.misfit, least=EMPTY_BIN), [])
        # Where the model returns residuals the data are zeros, and its size shows only in what its parameters do.
        self._swing = np.zeros(len(start.predicted))
        for axis in self.lab.region.axes(start.values):
            self._swing += np.abs(measured.coordinates(axis / 100) @ measured.changes)
        step = self._reweigh()
        promise = self.misfit_of(start) - step.misfit
        failed = yield from self._descend(step)
        gain, weights = self.misfit_of(start) - self.misfit_of(self.centre), self.misfit.weights(start.predicted)
        moved = np.linalg.norm(weights * (self.centre.predicted - start.predicted))
        if (
            moved > self.aim / 3 + 3 * (self.slopes.roughness * len(weights)) ** 0.5
            and gain > _NEGLIGIBLE / 3 * self.unit
        ):
            return None
        if len(self.slopes.model.flat) and self._grain**2 > _NOTABLE_ROUGHNESS:  # noise may hide a slope there
            return Standing.STUCK
        if len(self.slopes.model.flat) and self.doubt:
            return Standing.UNCHECKED
        left = self.misfit_of(self.centre) - best_step(self.slopes.model, self.misfit, self.lab.region).misfit
        if min(promise - gain, left) < 4 * (_NEGLIGIBLE * self.unit + self._resolved):
            return Standing.MINIMUM
        if self.lab.cut_short:
            return Standing.UNCHECKED
        # Where two parts of a model merge, the slopes promise a little that no step can deliver. That is a minimum.
        near = best_step(self.slopes.model, self.misfit, self.lab.region, radius=1)
        change = np.linalg.norm(weights * (near.predicted - self.centre.predicted))
        return Standing.STUCK if change**2 > (1 if failed else _UNMISTAKABLE) * self._sigma**2 else Standing.MINIMUM

    def analysis(self, standing: Standing) -> Analysis:
        problem, model, notes = self.lab.problem, self.slopes.model, [self.doubt] if self.doubt else []
        weights = self.misfit.weights(model.predicted)
        if self.doubt is _ROUGH_SLOPES and not _has_full_rank(model, weights):
            empty = replace(model, directions=model.directions[:0], changes=model.changes[:0])
            return Analysis(empty, self.centre.row, weigh(problem, empty, self.misfit), standing, None)
        beyond = np.zeros(len(model.values))
        if self._at_round_off and standing is Standing.MINIMUM:
            # A design has twelve digits. Where the data have more, the residuals are those of the unrounded minimum.
            step = best_step(model, self.misfit, self.lab.region, radius=_ROUNDING)
            model, beyond = model.moved(model.values, step.predicted), step.move
        weighing = weigh(problem, model, self.misfit)
        # An estimated sigma includes the roughness already.
        roughness = 0.0 if weighing.estimated else self.slopes.roughness
        if roughness > _NOTABLE_ROUGHNESS:
            notes.append(
                f"The model is rough: its numerical noise is about {roughness**0.5:.2g} times sigma, and the errors "
                "include it. Tighten its tolerances or print more digits; if it draws random numbers, give it rng."
            )
        model = model.whitened(weighing.misfit.weights(model.predicted))
        weighing = replace(
            weighing, inflation=weighing.inflation * (1 + roughness), rise=weighing.rise * (1 + roughness)
        )
        jitter = self.jitter * weighing.misfit.total(model.predicted) / (self.misfit_of(self.centre) or 1)
        covariance = weighing.inflation * np.eye(len(model.directions))
        if beyond.any():
            covariance += np.outer(*[model.coordinates(beyond)] * 2)
        return Analysis(
            model,
            self.centre.row,
            weighing,
            standing,
            covariance,
            notes=tuple(notes),
            jitter=float(jitter),
            at_round_off=self._at_round_off,
        )

    @property
    def jitter(self) -> float:
        """By how much numerical noise changes the misfit from run to run. A step from the slopes is far less noisy."""
        return 2 * self._grain * len(self.misfit.measured) ** 0.5 * self.unit

    @property
    def _grain(self) -> float:
        """The numerical noise of a point, in standard errors."""
        return self.slopes.roughness**0.5 / self._sigma

    @property
    def _resolved(self) -> float:
        """The least gain that is not the work of numerical noise."""
        return 3 * len(self.slopes.steps) * self._grain**2 * self.unit

    @property
    def _sigma(self) -> float:
        return self.aim / _DIFFERENCE

    def _scale(self, centre: Trial) -> None:
        """Take the standard error from the residuals, since a stated sigma may be far off."""
        predicted, measured = centre.predicted, self.misfit.measured
        weights, dof = self.misfit.weights(predicted), max(len(measured) - self.lab.region.free.sum(), 1)
        mean = self.misfit_of(centre) / dof
        scatter = mean if self.lab.problem.misfit == "absolute" else mean**0.5
        finest = _FINEST_DIFFERENCE * float(np.linalg.norm(weights * (np.abs(measured) + self._swing)))
        self.aim, self._at_round_off = max(_DIFFERENCE * scatter, finest) or 1e-9, scatter <= finest / 10
        self.unit = max(mean, np.finfo(float).tiny)

    def _measure(self) -> Steps[bool]:
        lab, centre, steps = self.lab, self.centre, self.slopes.steps
        self._scale(centre)
        weights = self.misfit.weights(centre.predicted)
        steps = _along(lab.region.axes(centre.values), steps)
        if lab.left >= 2 * len(steps):
            if (found := (yield from slopes.central(lab, centre, steps, weights, self.aim))) is not None:
                self.slopes, self.doubt = found, _UNCHECKED_SLOPES if lab.cut_short else ""
            return found is not None
        if (model := (yield from slopes.forward(lab, centre, steps / 3, "slope"))) is not None:
            self.slopes, self.doubt = Slopes(model.whitened(weights), steps), _UNCHECKED_SLOPES
        return model is not None

    def _reweigh(self) -> Step:
        """Each curve's sigma depends on the fit, and the fit on their ratio. On the linear model that takes no run."""
        model, problem = self.slopes.model, self.lab.problem
        step = best_step(model, self.misfit, self.lab.region)
        matters = len(problem.measurements.curves) > 1 or problem.misfit == "huber"
        for _ in range(_MOST_REWEIGHINGS if matters else 0):
            before = self.weighing
            self.weighing = weigh(problem, model.moved(model.values, step.predicted), self.misfit)
            if not self.weighing.estimated:
                break
            step = best_step(model, self.misfit, self.lab.region)
            if _agree(before, self.weighing):
                break
        self._scale(self.centre)
        return step

    def _descend(self, step: Step) -> Steps[bool]:
        """Shorten the step until it gains. Returns whether runs failed on the way."""
        lab, model, misfit, failed = self.lab, self.slopes.model, self.misfit_of(self.centre), False
        for shrinks in range(_MOST_SHRINKS):
            if (
                misfit - step.misfit < (_NEGLIGIBLE if shrinks else _WORTH_A_RUN) * self.unit + self._resolved
                or lab.cut_short
            ):
                break
            length = float(np.linalg.norm(step.move / lab.region.reach(model.values)))
            trial = yield from self._try(model, step, length)
            failed = trial is None
            if trial is self.centre:
                break
            if trial is not None and self.misfit_of(trial) < misfit + 3 * self.jitter + self._lost(trial, step):
                self.move_to(trial)
                break
            step = best_step(model, self.misfit, lab.region, min(length / 3, 1))
        return failed

    def _lost(self, trial: Trial, step: Step) -> float:
        """What rounding the design has added to the misfit. Held against a step, it would leave a valley unexplored."""
        model = self.slopes.model
        gap = np.linalg.norm((trial.values - model.values - step.move) / self.lab.region.reach(model.values))
        if not (self._at_round_off and gap < _ROUNDING):
            return 0.0
        return max(float(self.misfit.total(model.at(trial.values))) - step.misfit, 0.0)

    def _try(self, model: Linear, step: Step, length: float) -> Steps[Trial | None]:
        """The step, and then further ones with updated slopes, which bring it back into a curved valley."""
        best: Trial | None = None
        while True:
            (trial,) = yield from self.lab.run([model.values + step.move], "step")
            if trial is None or (best is not None and self.misfit_of(trial) >= self.misfit_of(best)):
                return best
            best, model = trial, model.updated(trial.values, trial.predicted)
            if not np.isfinite(np.sum(model.changes**2)) or trial is self.centre:
                return best
            step = best_step(model, self.misfit, self.lab.region, length)
            promise, so_far = self.misfit_of(best) - step.misfit, self.misfit_of(self.centre) - self.misfit_of(best)
            if promise < max(_NEGLIGIBLE * self.unit, self.jitter, so_far / 100, -so_far):
                return best


def _along(axes: Array, steps: Array) -> Array:
    """The axes, at the lengths of earlier steps. Equalities that curve turn the axes as the answer moves."""
    if axes.shape != steps.shape:
        return axes / 1000
    lengths = np.linalg.norm(steps, axis=1) / np.linalg.norm(axes, axis=1)
    return axes * lengths[:, None]


def _agree(before: Weighing, after: Weighing) -> bool:
    return bool(np.allclose(before.misfit.sigma, after.misfit.sigma, rtol=0.003, atol=0))


def _has_full_rank(model: Linear, weights: Array) -> bool:
    lengths = np.linalg.norm(model.changes * weights, axis=1)
    if not len(lengths) or not lengths.all():
        return False
    return bool(principal_axes(model.changes * weights / lengths[:, None])[0][-1] > 1e-8)
