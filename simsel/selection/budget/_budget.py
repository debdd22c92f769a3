"""`select_within_budget`: the best use of a given number of replications."""

from __future__ import annotations

import os
from typing import Any, Literal

from simsel._base._exports import public
from simsel.selection._result import SelectionResult
from simsel.selection.budget._rules import RuleName
from simsel.selection.budget._run import BudgetedSelection
from simsel.simulators._forms import as_form, systems_of
from simsel.simulators._types import AnySimulator, AnySystems, Executor, Name, System


@public("simsel")
def select_within_budget(
    simulator: AnySimulator[System],
    systems: AnySystems[Name, System] | None = None,
    *,
    budget: int,
    maximize: bool,
    objective: int | str | None = None,
    top: int = 1,
    n0: int | None = None,
    method: RuleName = "ocba",
    crn: bool = False,
    delta: float = 0.0,
    alpha: float = 0.05,
    stop_probability: float | None = None,
    stop_cost: float | None = None,
    rng: Any = None,
    max_seconds: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    check_simulator: bool = True,
    on_error: Literal["raise", "drop"] = "raise",
    timeout: float | None = None,
) -> SelectionResult[Name]:
    """Spend a fixed number of replications on finding the best, and say how sure the choice is.

    After a first stage, the replications go to the systems whose rank is most in doubt. The best
    sample means are selected.

    Parameters
    ----------
    simulator : callable or simulator form
        As for `select_best`.
    systems : int, sequence or mapping, optional
        As for `select_best`.
    budget : int
        The total number of replications, which must be at least two for each system. All of them
        are spent, unless the run stops early or `top` is the number of systems.
    maximize : bool
        Whether a larger mean is better.
    objective : int or str, optional
        As for `select_best`.
    top : int, default 1
        How many of the best to select.
    n0 : int, optional
        The number of replications that every system gets in the first stage, at least 2. By default
        that stage takes a fifth of the budget. If a fifth is less than 10 for each system, it takes
        enough for 10, but at most half of the budget. Under ``"greedy"`` it takes four fifths. With
        `stop_probability` or `stop_cost`, the default is at most 20.
    method : {"ocba", "evi", "kg", "greedy", "auto"}
        The rule that spends the budget. Prefer ``"auto"``, which is right more often than the
        default.

        - ``"ocba"``: optimal computing budget allocation (Chen and others 2000, 2008);
        - ``"evi"``: the expected value of information, under linear loss (Chick and Inoue);
        - ``"kg"``: the knowledge gradient (Frazier and Powell; Chick, Branke and Schmidt);
        - ``"greedy"``: the best mean so far (Li, Fan and Hong);
        - ``"auto"``: ``"kg"``, but ``"ocba"`` for ``top=1`` and a budget below 12 a system.
    crn : bool, default False
        Whether to use common random numbers, which gives all systems the same streams. With a
        `Batched` or `Vectorized` function, two calls share their random numbers only if they start
        at the same replication.
    delta : float, default 0.0
        How near the best mean the selected system must be for `posterior_probability` to count it
        as good. It does not change which systems get the replications.
    alpha : float, default 0.05
        The largest probability that the result's `shortfall` is too small.
    stop_probability : float, optional
        Stop before the budget is spent, as soon as `posterior_probability` is at least this. It
        must be between 0 and 1.
    stop_cost : float, optional
        Stop before the budget is spent, as soon as `expected_opportunity_cost` is at most this. It
        must be above 0.
    rng : int or numpy.random.Generator, optional
        As for `select_best`.
    max_seconds, timeout : float, optional
        As for `select_best`.
    executor : concurrent.futures.Executor or distributed.Client, optional
        As for `select_best`. While a slow replication holds up the run, idle workers make
        replications that it may ask for later. Those that it never asks for count in `n_drawn`,
        which can then exceed the `budget` by up to 30%, or by more if systems are dropped. To
        forbid that, make a `BudgetedSelection` and pass the budget to its `run` as `max_samples`.
    progress : bool, default False
        As for `select_best`.
    checkpoint : str or path-like, optional
        As for `select_best`.
    check_simulator : bool, default True
        As for `select_best`.
    on_error : {"raise", "drop"}
        With ``"drop"``, a system whose replication fails is taken out, and listed in the result's
        `dropped`. The others keep their outputs, and share what is left of the budget.

    Returns
    -------
    SelectionResult
        As from `select_best`, with `shortfall`, `shortfall_guarantee`, `posterior_probability` and
        `expected_opportunity_cost`. It has ``done=False`` only if the time or the recorded data ran
        out.

    Raises
    ------
    SimulationError
        The simulator raised an exception or gave a bad output. The error's attribute `run` holds
        the run, which you can continue.

    See Also
    --------
    `select_best` : Simulates for as long as a stated probability takes.

    `BudgetedSelection` : The same job as an object that you can pause, or supply with outputs
    yourself.

    Notes
    -----
    No probability of being right is promised beforehand, so `guarantee_kind` is ``"none"``.

    The result's `shortfall` comes from the confidence bounds that `Envelope` uses. It holds for any
    true means, however the replications were allocated and whenever the run stopped. It assumes
    independent replications that are normal, or are all 0 or 1.

    `posterior_probability` and `expected_opportunity_cost` are Bayesian, and assume independent
    normal outputs. They hold on average over a flat prior, and need not hold for any one set of
    true means.

    References
    ----------
    Chen, C.-H., Lin, J., Yücesan, E. and Chick, S. E. (2000). Simulation budget allocation for
    further enhancing the efficiency of ordinal optimization. Discrete Event Dynamic Systems 10,
    251-270.

    Chen, C.-H., He, D., Fu, M. and Lee, L. H. (2008). Efficient simulation budget allocation for
    selecting an optimal subset. INFORMS Journal on Computing 20, 579-595.

    Chick, S. E. and Inoue, K. (2001). New two-stage and sequential procedures for selecting the
    best simulated system. Operations Research 49, 732-743.

    Chick, S. E., Branke, J. and Schmidt, C. (2010). Sequential sampling to myopically maximize the
    expected value of information. INFORMS Journal on Computing 22, 71-80.

    Frazier, P. I. and Powell, W. B. (2008). The knowledge-gradient stopping rule for ranking and
    selection. Proceedings of the 2008 Winter Simulation Conference, 305-312.

    Li, Z., Fan, W. and Hong, L. J. (2025). The (surprising) sample optimality of greedy procedures
    for large-scale ranking and selection. Management Science 71, 1238-1259.

    Examples
    --------
    >>> import simsel
    >>> def cost(order, rng):
    ...     return abs(order - rng.poisson(20))
    >>> job = {"budget": 200, "maximize": False, "method": "auto", "rng": 42}
    >>> result = simsel.select_within_budget(cost, [10, 20, 30], **job)
    >>> result.best, result.n_samples, result.posterior_probability > 0.99
    (20, 200, True)
    """
    form = as_form(simulator)
    run: BudgetedSelection[Name] = BudgetedSelection(
        systems_of(form, systems),
        budget=budget,
        maximize=maximize,
        objective=objective,
        top=top,
        n0=n0,
        method=method,
        crn=crn,
        delta=delta,
        alpha=alpha,
        stop_probability=stop_probability,
        stop_cost=stop_cost,
        rng=rng,
    )
    return run._for_one_call().run(
        form,
        max_seconds=max_seconds,
        executor=executor,
        progress=progress,
        checkpoint=checkpoint,
        check_simulator=check_simulator,
        on_error=on_error,
        timeout=timeout,
    )
