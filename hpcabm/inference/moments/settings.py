"""The `[estimator]` table of the method of simulated moments."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcabm.base.errors import Key, SettingError, suggest
from hpcabm.base.settings import Settings
from hpcabm.inference.settings import EstimatorSettings, leaves_method_open
from hpcabm.job.settings import MethodSettings, is_own
from hpcabm.job.spec import Spec
from hpcabm.search import SEARCHES
from hpcabm.search.base import Search
from hpcabm.search.cma import Cma
from hpcabm.summaries.losses import DISTANCES
from hpcabm.summaries.period_moments import MOMENTS
from hpcabm.summaries.states import StateSettings

AGGREGATIONS = ("mean", "median")
EMULATED = "surrogate"
SIMILARITY = "similarity"
TWO_STEP = ("covariance", "variance")
WEIGHTS = (*TWO_STEP, "identity", "inverse_moment")


class EmulatorSettings(Settings):
    """Searches an emulator that is fitted to shared runs, and checks it against real ones."""

    population: int = Field(16, ge=4)
    """The candidates in a generation of CMA-ES, under `fallback = "cmaes"`."""
    generations: int = Field(30, ge=1)
    """The generations of that search."""
    sigma: float = Field(0.2, gt=0)
    """The standard deviation of its first steps, as a share of each range."""
    tolerance: float = Field(0.25, gt=0)
    """The largest error of the emulator that passes, as a share of a standard error."""
    refinements: int = Field(3, ge=1, le=8)
    """The most rounds of further runs that refine the emulator."""
    fallback: Literal["stop", "posterior", "cmaes", "none"] = "stop"
    """What to do if the emulator fails its check: learn a `posterior`; `stop`, after which you may name another; search
    directly with `cmaes`; or, with `none`, use it anyway, with a warning and no verdict of significance.
    Default: `"posterior"` if the job leaves the method open, else `"stop"`."""

    @property
    def fallback_search(self) -> Search:
        return Cma(population=self.population, generations=self.generations, sigma=self.sigma)


class MomentSettings(EstimatorSettings):
    method: Literal["auto", "moments"] = "auto"
    """[Simulated moments](estimate.md), a [learned posterior](posterior.md), or [hpcabm's
    choice](default-estimator.md). A posterior takes only `by_type` and `summary` of the other keys."""
    moments: Literal["auto"] | Annotated[list[str], Field(min_length=1)] | None = Field(
        None, description=f'"auto", or a list out of {", ".join(MOMENTS)}'
    )
    """What to compare: [automatic moments](default-estimator.md), or a list out of `mean`, `variance` and `skewness`,
    each taken for every output and period. Default: `"auto"`."""
    over: Literal["units", "blocks"] = "units"
    """Whether named moments are those of all `units` of all blocks together, or those of the means of the `blocks`."""
    per_block: bool = False
    """Whether to compare each block with its own data."""
    aggregation: Any = "mean"
    """How the moments of a candidate's runs are combined. It may be your own function."""
    weights: Any = None
    """How much each moment counts. `covariance` and `variance` are estimated in a first step. Numbers are a list, or a
    table such as `{ variance = 0.5, "price.mean" = 2 }`. `std_error` is for `[targets]`, and their default.
    Default: `"covariance"` for automatic moments under the squared loss, else `"variance"`."""
    weight_floor: float = Field(1e-6, gt=0)
    """The least size that a moment is taken to have under `inverse_moment` weights."""
    loss: Any = "squared"
    """The distance between the model's moments and the data's. It may be your own function, or the
    [similarity](similarity.md) of states."""
    states: Any = None
    """How states are counted under `loss = "similarity"`."""
    lasso: Any = 0.0
    """A penalty on the absolute value of all searched parameters, or a table with one for each."""
    search: Any = None
    """How the least loss is found: a name, or a table with `method` and [that search's
    keys](reference-jobs.md#searches). It may be your own function. Default: `"surrogate"` where it can serve, else
    `"cmaes"`."""
    runs: int = Field(32, ge=1)
    """The model runs for each candidate of a direct search."""
    random_numbers: Literal["common", "fresh"] = "common"
    """Whether the candidates of a fit use `common` random numbers, or each gets `fresh` ones."""
    max_failed_share: float = Field(0.1, ge=0, lt=1)
    """The share of failed runs beyond which a candidate's loss is infinite."""

    @classmethod
    def read(cls, table: Any, *, has_targets: bool, in_race: bool) -> "MomentSettings":
        """Check the table, and spell out the moments, the weights and the search."""
        given = cls.parse(table, "estimator")._with_states(has_targets)
        given._check(has_targets, in_race)
        is_other = given.summary is not None or has_targets or given.states
        moments = None if is_other else list(dict.fromkeys(given.named_moments)) or "auto"
        given = given.model_copy(update={"moments": moments, "lasso": _amounts(given.lasso, "lasso")})
        weights = "std_error" if has_targets and given.weights is None else given._weights(in_race)
        given = given.model_copy(update={"weights": weights})
        obstacle = "a race" if in_race else given._obstacle(has_targets)
        search = _search(given.search, "cmaes" if obstacle else EMULATED)
        if obstacle and search["method"] == EMULATED:
            problem = f'shared simulation cannot serve {obstacle}. Remove that, or use search = "cmaes".'
            raise SettingError(("estimator", "search"), problem)
        if leaves_method_open(table) and search["method"] == EMULATED:
            search["fallback"] = "posterior"
        method = "auto" if search.get("fallback") == "posterior" else "moments"
        return given.model_copy(update={"method": method, "search": search})

    def _check(self, has_targets: bool, in_race: bool) -> None:
        for key, names in (("summary", ()), ("aggregation", AGGREGATIONS), ("loss", (*DISTANCES, SIMILARITY))):
            if getattr(self, key) is not None:
                _check_choice(getattr(self, key), names, ("estimator", key))
        for name in self.named_moments:
            if name not in MOMENTS:
                raise SettingError(("estimator", "moments"), f"there is no moment {name!r}. {suggest(name, MOMENTS)}")
        is_regrouped = self.per_block or self.over != "units"
        if self.summary is not None and (self.moments or is_regrouped):
            problem = "your own summary replaces `moments`, `over` and `per_block`. Remove those."
            raise SettingError(("estimator", "summary"), problem)
        if self.per_block and self.over == "blocks":
            problem = "one block has no moments over blocks. Remove `over` or `per_block`."
            raise SettingError(("estimator", "per_block"), problem)
        if has_targets and (self.moments or is_regrouped):
            raise SettingError(("estimator", "moments"), "[targets] says which moments to fit. Remove this.")
        allowed = ("std_error", "identity") if has_targets else WEIGHTS
        if isinstance(self.weights, str) and self.weights not in allowed:
            problem = f"{self.weights!r} is not allowed. {suggest(self.weights, allowed)}"
            raise SettingError(("estimator", "weights"), problem)
        if self.summary is None and not self.named_moments and is_regrouped:
            problem = 'automatic moments take no `over` or `per_block`. Name the moments, as in moments = ["mean"].'
            raise SettingError(("estimator", "moments"), problem)
        if in_race and self.weights == "covariance":
            raise SettingError(("estimator", "weights"), 'a race weighs each moment alone. Use "variance".')

    def _with_states(self, has_targets: bool) -> "MomentSettings":
        if self.loss != SIMILARITY:
            if self.states is not None:
                raise SettingError(("estimator", "states"), 'only loss = "similarity" has states. Add that.')
            return self
        is_plain = self.weights in (None, "identity") and self.aggregation == "mean" and not self.per_block
        if has_targets or self.moments or self.summary is not None or not is_plain:
            problem = (
                "the similarity counts states in a panel. Remove moments, summary, weights, aggregation and targets."
            )
            raise SettingError(("estimator", "loss"), problem)
        states = StateSettings.parse(self.states or {}, "estimator", "states")
        return self.model_copy(update={"states": states, "weights": "identity"})

    def _weights(self, in_race: bool) -> Any:
        each_alone = self.loss != "squared" or self.per_block or in_race
        if self.weights is None:
            return "covariance" if self.moments == "auto" and not each_alone else "variance"
        if self.weights == "covariance" and each_alone:
            problem = 'a covariance needs the squared loss, and no `per_block`. Use "variance".'
            raise SettingError(("estimator", "weights"), problem)
        return self.weights if isinstance(self.weights, str) else _amounts(self.weights, "weights")

    def _obstacle(self, has_targets: bool) -> str | None:
        """Name a choice under which a fit is not least squares on the blocks' expected sums."""
        choices = {
            "your own `summary`": self.summary is not None and not has_targets,
            "the skewness": "skewness" in self.named_moments,
            "`per_block`": self.per_block,
            "an `aggregation` other than the mean": self.aggregation != "mean",
            "a `loss` other than the squared one": self.loss != "squared",
            "`inverse_moment` weights": self.weights == "inverse_moment",
            "a `lasso`": self.has_lasso,
            "fresh `random_numbers`": self.random_numbers == "fresh",
        }
        return next((name for name, chosen in choices.items() if chosen), None)

    def continued_by(self, wanted: MethodSettings, *, has_targets: bool) -> MethodSettings:
        if not isinstance(wanted, MomentSettings):
            if not isinstance(wanted, EstimatorSettings) or wanted.summary is None:
                return wanted
            seen = {"method": "moments", "summary": wanted.summary, "by_type": wanted.by_type}
            searched = MomentSettings.read(seen, has_targets=has_targets, in_race=False)
            return searched if searched.search == self.search else wanted
        if self.search.get("fallback") == "cmaes" and wanted.search.get("fallback") in ("stop", "posterior"):
            return wanted.model_copy(update={"method": "moments", "search": wanted.search | {"fallback": "cmaes"}})
        return wanted

    @property
    def named_moments(self) -> list[str]:
        return self.moments if isinstance(self.moments, list) else []

    @property
    def is_two_step(self) -> bool:
        return isinstance(self.weights, str) and self.weights in TWO_STEP

    @property
    def is_automatic(self) -> bool:
        return self.moments == "auto"

    @property
    def is_emulated(self) -> bool:
        return self.search["method"] == EMULATED

    def own_code(self) -> dict[str, Any]:
        """Return the references to users' functions, by their dotted key."""
        references = {key: getattr(self, key) for key in ("summary", "aggregation", "loss")}
        references["search.method"] = self.search["method"]
        return {f"estimator.{key}": value for key, value in references.items() if is_own(value)}

    @property
    def needs_every_cell(self) -> bool:
        return bool(self.moments)

    @property
    def emulator(self) -> EmulatorSettings:
        return EmulatorSettings(**self._search_settings)

    @property
    def _search_settings(self) -> dict[str, Any]:
        return {name: value for name, value in self.search.items() if name != "method"}

    def built_in_search(self) -> Search | None:
        """Return the search that a direct fit makes, unless that is the user's own."""
        if self.is_emulated:
            return self.emulator.fallback_search
        return None if is_own(self.search["method"]) else SEARCHES[self.search["method"]](**self._search_settings)

    @property
    def search_is_random(self) -> bool:
        search = self.built_in_search()
        return search is None or search.is_random

    @property
    def has_lasso(self) -> bool:
        return any(self.lasso.values()) if isinstance(self.lasso, dict) else bool(self.lasso)


def moment_settings(spec: Spec) -> MomentSettings:
    assert isinstance(spec.estimator, MomentSettings)
    return spec.estimator


def _check_choice(value: Any, names: Any, key: Key) -> None:
    if not is_own(value) and not (isinstance(value, str) and value in names):
        advice = f"{suggest(value, names)} Or name" if names else "Name"
        raise SettingError(key, f"{value!r} is not allowed. {advice} your own function as 'file.py:name'.")


def _search(value: Any, default: str) -> dict[str, Any]:
    key = ("estimator", "search")
    settings = dict(value) if isinstance(value, Mapping) else {} if value is None else {"method": value}
    method = settings.pop("method", default)
    built_in: dict[str, type[Settings]] = {EMULATED: EmulatorSettings, **SEARCHES}
    _check_choice(method, built_in, key)
    if not is_own(method):
        return {"method": method, **dict(built_in[method].parse(settings, *key))}
    budget = settings.setdefault("budget", 1000)
    if type(budget) is not int or budget < 1:
        raise SettingError((*key, "budget"), f"{budget!r} is not allowed. Give the most candidates to try.")
    return {"method": method, **settings}


def _amounts(value: Any, key: str) -> Any:
    """Check a number, list or table of numbers of 0 or more. TOML's `a.b = 1` becomes the key "a.b"."""
    if isinstance(value, Mapping):
        flat: dict[str, Any] = {}
        for name, item in value.items():
            checked = _amounts(item, key)
            nested = isinstance(checked, dict)
            flat |= {f"{name}.{inner}": n for inner, n in checked.items()} if nested else {name: checked}
        if not any(isinstance(item, list) for item in flat.values()):
            return flat
    elif isinstance(value, list) and key == "weights":
        if not any(isinstance(item, list | Mapping) for item in value):
            return [_amounts(item, key) for item in value]
    elif type(value) in (int, float) and 0 <= value < math.inf:
        return float(value)
    raise SettingError(("estimator", key), f"{value!r} is not allowed. Give numbers of 0 or more.")
