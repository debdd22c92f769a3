"""Selection among steady-state simulations, from one long run of each system."""

from dataclasses import dataclass, replace
from typing import ClassVar

from simsel import _core
from simsel._base import _checks
from simsel._base._exports import public
from simsel._base._guarantee import Guarantee, assuming
from simsel._runs._procedure import Procedure
from simsel.output.variance._estimators import METHODS, Estimator, EstimatorName
from simsel.selection._method import Method, Problem
from simsel.selection.methods import _steady_phases as phases
from simsel.selection.methods._batching import Batching

MOST_TABLED_SYSTEMS = 5_000


@dataclass(frozen=True, kw_only=True)
class SteadyMethod(Method):
    """Base of the steady-state methods. `KNPlus` describes the options."""

    estimator: EstimatorName = "obm"
    batch_size: int | None = None
    warmup: int | str = 0
    weight: str | float | None = None
    rebatch: int = 0
    min_samples: int | None = None

    # This default is for a method that was pickled by a release that did not seek slow components.
    _seeks_slow = False
    _alternatives = ("KNPlusPlus", "FSkPlus")
    _phases: ClassVar[type[phases.SteadyState]]

    _reads_long_runs = True

    def __post_init__(self) -> None:
        _checks.choice("estimator", self.estimator, METHODS)
        estimator = Estimator(self.estimator, self.weight, self.rebatch)
        self._set(weight=estimator.weight, rebatch=estimator.rebatch, _estimator=estimator)
        self._set(_seeks_slow=True)
        if self.min_samples is not None:
            self._set(min_samples=_checks.integer("min_samples", self.min_samples, 1, 2**40))
        if self.batch_size is not None:
            name = f"batch_size for {self.estimator!r}"
            size = _checks.integer(name, self.batch_size, estimator.smallest_batch, 2**40)
            self._set(batch_size=size)
        if isinstance(self.warmup, str):
            _checks.choice("warmup, if not a count,", self.warmup, ("auto",))
        else:
            self._set(warmup=_checks.integer("warmup", self.warmup, 0, 2**53))

    def _phases_for(self, problem: Problem) -> type[phases.SteadyState]:
        return self._phases

    def _start(self, problem: Problem) -> Procedure:
        kind, n_systems = self._phases_for(problem), problem.n_systems
        if issubclass(kind, (phases.SteadyScreening, phases.Updating)):
            self._check_pairs_fit(n_systems)
        estimator, updated = self.__dict__["_estimator"], kind is phases.Updating
        count = 0 if isinstance(self.warmup, str) else self.warmup
        batching = Batching(
            estimator,
            problem.n0,
            self.batch_size,
            self.warmup == "auto",
            problem.crn,
            self.min_samples,
            self._seeks_slow and problem.n_pairs > 0,
        )
        batching.check_fits(n_systems, updated)
        trace = _core.Trace(n_systems, batching.capacity(updated))
        pilot = _core.Pilot(problem.delta, problem.maximize, trace, count, batching.first_look)
        return kind(pilot, self, {}, self._guarantee(problem), problem, batching)

    def _check_pairs_fit(self, n_systems: int) -> None:
        remedy = "use RinottPlus, or KNPlusPlus(batch_size=1) for independent replications"
        if n_systems > MOST_TABLED_SYSTEMS:
            raise ValueError(
                f"{type(self).__name__} keeps a variance for each pair, so it takes at most "
                f"{MOST_TABLED_SYSTEMS:,} systems, got {n_systems:,}; {remedy}"
            )
        _checks.fits_in_memory(36 * n_systems**2, "a variance for each pair of systems", remedy)

    def _for_replications(self, problem: Problem) -> Guarantee:
        return problem.guarantee()

    def _guarantee(self, problem: Problem) -> Guarantee:
        outputs = (
            "replications are independent with a finite variance"
            if self.batch_size == 1
            else "each system's outputs are stationary after the warm-up and obey a functional "
            "central limit theorem, batches outlast their correlation"
        )
        limit, assumptions = "delta shrinks", assuming(outputs, problem.crn)
        return replace(
            self._for_replications(problem),
            proof="asymptotic",
            condition=limit,
            assumptions=assumptions,
        )


@public("simsel")
@dataclass(frozen=True, kw_only=True)
class KNPlus(SteadyMethod):
    """Kim and Nelson's KN+: `KN` for one long run of each system, with variances fixed early.

    It selects the one best long-run mean from raw, correlated outputs, such as successive
    customers' waits.

    Parameters
    ----------
    estimator : str, default "obm"
        How to estimate the variance of correlated outputs. It may be any `method` of
        `variance_parameter`, and the default is overlapping batch means. If an estimate is not
        positive, that of ``"obm"`` is used in its place.
    batch_size : int, optional
        The number of observations in a batch. By default it is chosen from the data. If you give it
        and leave out `n0`, the first stage is 20 batches long.
    warmup : int or "auto", default 0
        How many observations to delete from the start of each system's run, before the `n0` of the
        first stage. They count in `n_drawn`, but not in `n_samples`. With ``"auto"``, each system's
        warm-up is found from the first stage, and the longest of these is deleted from every
        system.
    weight : str or float, optional
        As for `variance_parameter`.
    rebatch : int, default 0
        As for `variance_parameter`.
    min_samples : int, optional
        The fewest observations of each system in the first stage, not counting the warm-up. Give
        ten times the longest span over which the model's outputs may be correlated. When the length
        of the first stage is chosen from the data, it starts at 3,072 by default, and never below
        512.

    See Also
    --------
    `KNPlusPlus` : Usually fewer observations.

    `Streaming` : A simulator of one long run of each system.

    Notes
    -----
    The guarantee is asymptotic: it is proved in the limit as δ shrinks. It assumes that the outputs
    are stationary, and that a batch is longer than their correlation lasts. The method takes `crn`.
    Its limit on systems is in docs/guide/methods.md.

    If you leave out `n0` and `batch_size`, the first stage grows until it holds 20 batches that are
    longer than the correlation lasts, and it shows no sign of a slower pattern. It stops growing at
    1,048,576 observations of each system. The result's `constants` give the `n0`, `batch_size`,
    `warmup` and `dof` (degrees of freedom) that were used. You get a `GuaranteeWarning` if the
    outputs show that the first stage or its batches are too short. A first stage of a few dozen
    observations is often too short to show that.

    References
    ----------
    Kim, S.-H. and Nelson, B. L. (2006). On the asymptotic validity of fully sequential selection
    procedures for steady-state simulation. Operations Research 54, 475-488.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.AR1([0.0, 0.5, 0.0], phi=0.9)
    >>> simsel.select_best(model, delta=0.25, maximize=True, method=simsel.KNPlus(), rng=1).best
    1
    """

    _name = "knplus"
    _phases = phases.SteadyScreening


@public("simsel")
@dataclass(frozen=True, kw_only=True)
class KNPlusPlus(SteadyMethod):
    """Kim and Nelson's KN++: `KNPlus` with variances that are updated as the runs go on.

    It usually takes the fewest observations of the steady-state methods.

    Parameters
    ----------
    estimator : str, default "obm"
        As for `KNPlus`.
    batch_size : int, optional
        The size of a batch in the first stage, as for `KNPlus`. Later batches grow as the square
        root of the run's length. Pass 1 if the outputs are independent replications.
    warmup : int or "auto", default 0
        As for `KNPlus`.
    weight : str or float, optional
        As for `KNPlus`.
    rebatch : int, default 0
        As for `KNPlus`.
    min_samples : int, optional
        As for `KNPlus`.

    Notes
    -----
    It has the guarantee and the limits of `KNPlus`. The variances are updated each time the run has
    grown by half, so a result's `needed` holds only until the next update.

    With ``batch_size=1`` and no `crn`, it updates each system's own variance at every stage. It
    then stores nothing for pairs of systems, and has no limit on their number.

    References
    ----------
    Kim, S.-H. and Nelson, B. L. (2006). On the asymptotic validity of fully sequential selection
    procedures for steady-state simulation. Operations Research 54, 475-488.

    Examples
    --------
    >>> import simsel
    >>> queues = simsel.models.MM1(0.5, service_rate=[1.0, 1.2, 0.9])
    >>> method = simsel.KNPlusPlus()
    >>> simsel.select_best(queues, delta=0.2, maximize=False, method=method, rng=1).best
    1
    """

    _name = "knplusplus"
    _phases = phases.Updating

    def _phases_for(self, problem: Problem) -> type[phases.SteadyState]:
        marginal = self.batch_size == 1 and not (problem.crn or self.rebatch)
        return phases.UpdatingReplications if marginal else self._phases


@public("simsel")
@dataclass(frozen=True, kw_only=True)
class FSkPlus(SteadyMethod):
    """Yu's FS-k+: `FSk` for one long run of each system, which selects the best `top`.

    Parameters
    ----------
    estimator : str, default "obm"
        As for `KNPlus`.
    batch_size : int, optional
        As for `KNPlus`.
    warmup : int or "auto", default 0
        As for `KNPlus`.
    weight : str or float, optional
        As for `KNPlus`.
    rebatch : int, default 0
        As for `KNPlus`.
    min_samples : int, optional
        As for `KNPlus`.

    Notes
    -----
    Its first stage, its asymptotic guarantee and its limits are as for `KNPlus`.

    References
    ----------
    Yu, H. (2013). New statistical methods for simulation output analysis. PhD thesis, University of
    Iowa.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.AR1([2.0, 0.0, 1.0, 0.0], phi=0.9, start=10)
    >>> method = simsel.FSkPlus(warmup="auto")
    >>> simsel.select_best(model, delta=0.5, maximize=True, top=2, method=method, rng=1).selected
    (0, 2)
    """

    _name = "fskplus"
    _selects_several = True
    _phases = phases.SteadyDominance

    def _for_replications(self, problem: Problem) -> Guarantee:
        return problem.over_all_pairs()


@public("simsel")
@dataclass(frozen=True, kw_only=True)
class RinottPlus(SteadyMethod):
    """R+: `Rinott` for one long run of each system, which selects the best `top`.

    It takes more observations than the other steady-state methods, but knows how many once the
    first stage is in.

    Parameters
    ----------
    estimator : str, default "obm"
        As for `KNPlus`.
    batch_size : int, optional
        As for `KNPlus`.
    warmup : int or "auto", default 0
        As for `KNPlus`.
    weight : str or float, optional
        As for `KNPlus`.
    rebatch : int, default 0
        As for `KNPlus`.
    min_samples : int, optional
        As for `KNPlus`.

    Notes
    -----
    Its first stage and its asymptotic guarantee are as for `KNPlus`. It refuses `crn`. It stores
    nothing for pairs of systems, so only memory limits their number.

    References
    ----------
    Goldsman, D., Kim, S.-H., Marshall, W. S. and Nelson, B. L. (2002). Ranking and selection for
    steady-state simulation: procedures and perspectives. INFORMS Journal on Computing 14, 2-19.

    Examples
    --------
    >>> import simsel
    >>> model = simsel.models.MA1([0.0, 0.2, 0.0], theta=0.9)
    >>> simsel.select_best(model, delta=0.1, maximize=True, method=simsel.RinottPlus(), rng=1).best
    1
    """

    _name = "rinottplus"
    _selects_several = True
    _allows_crn = False
    _phases = phases.SteadyTwoStages
