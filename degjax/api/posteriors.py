"""`degjax.sample`, and the posterior that it gives."""

from typing import TYPE_CHECKING, Self

from degjax.core.contract import AbstractModel
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.errors import FitError
from degjax.inference.bayes import export, sampling
from degjax.inference.bayes.merging import NewData
from degjax.inference.bayes.nuts import checked_settings
from degjax.inference.bayes.posterior import PosteriorDraws
from degjax.inference.bayes.priors import PriorsInput
from degjax.numerics.guard import guarded
from degjax.numerics.scalars import whole_number
from degjax.results.posteriors import SavedPosterior, from_record, to_record

if TYPE_CHECKING:
    from arviz import InferenceData
    from xarray import DataTree


class Posterior(PosteriorDraws):
    """What is known of a model's parameters from priors and data. Made by `degjax.sample`.

    `params` are posterior means. Every other quantity is computed for each draw, and reported as its
    posterior median with an equal-tailed credible interval; `std_error` is its posterior standard deviation.

    Attributes:
        model, data: What was sampled. `data` is None for draws from the priors alone.
        priors: The `Priors` that were used, the defaults included.
        warnings: The text of each warning that sampling gave.
    """

    failure = FitError

    def update(self, more: NewData, *, seed: int | None = None, progress: bool | None = None) -> Self:
        """The posterior given these data too: the same priors, sampled again with all the data.

        Args:
            more: New units, or later readings of known ones, which continue their paths. Data from `dj.read`
                or `dj.read_failures`, or a table or file with the earlier columns. A reading given again
                counts once; one that contradicts an earlier reading is refused.
            seed: By default, the one this posterior was made with.
            progress: As in `degjax.sample`.
        """
        return sampling.updated(self, more, seed, progress)

    def to_arviz(
        self, *, log_likelihood: bool = True, posterior_predictive: bool = True, seed: int = 0
    ) -> "InferenceData | DataTree":
        """The draws as ArviZ's `InferenceData` (0.23) or `DataTree` (1.x).

        Args:
            log_likelihood: Include each unit's log-likelihood, so that `arviz.loo` leaves out whole units.
            posterior_predictive: Include, for each draw, a repeat of the test on new units.
            seed: For those repeats.
        """
        return export.to_arviz(self, log_likelihood, posterior_predictive, whole_number("seed", seed))

    def to_dict(self) -> SavedPosterior:
        """Plain JSON data from which, with the model and the data, `from_dict` makes this posterior again."""
        return to_record(self)

    @classmethod
    def from_dict(
        cls, record: SavedPosterior, model: AbstractModel, data: Data | Failures | None = None
    ) -> Self:
        """The posterior that `to_dict` described. Nothing is sampled."""
        return from_record(cls, record, model, data)


@guarded("The posterior", FitError)
def sample(
    model: AbstractModel,
    data: Data | Failures | None = None,
    priors: PriorsInput = None,
    *,
    seed: int | None = 0,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 300,
    target_accept: float = 0.9,
    progress: bool | None = None,
) -> Posterior:
    """Draw from the posterior: what the priors and the data together say of the model's free parameters.

    The draws are made by NumPyro's No-U-Turn Sampler, or exactly where the prior is conjugate. A `SamplingWarning`
    says when they may not represent the posterior: after divergences, an R-hat above 1.01 or a small effective
    sample size.

    Args:
        model: Any model that `degjax.fit` takes.
        data: From `dj.read` or `dj.read_failures`. With none, the result holds draws from the priors, to
            plan from or to update.
        priors: A dict of parameter name to NumPyro distribution; a `Fit`, with its correlations; a DataFrame
            of estimates for single units, with a column for each parameter; or a list of these, in which
            later ones override. Parameters left out get weakly informative defaults, which are printed.
            In a dict, a tuple of names takes a joint prior, "log shape" stands for a logarithm, and in place
            of a distribution there may be a JAX function that gives the log-density of a dict of those keys.
        seed: The same seed gives the same draws. None takes a fresh one.
        chains: How many chains to run. They spread over the devices JAX sees.
        draws: Draws kept from each chain.
        warmup: Iterations of each chain that only tune the sampler.
        target_accept: The acceptance rate to tune for. A higher one takes smaller steps and diverges less.
        progress: Whether to show a bar. By default a slow run shows one in a terminal or a notebook.

    Returns:
        A `Posterior`.

    Examples:
        >>> import degjax as dj
        >>> import numpyro.distributions as dist
        >>> data = dj.read(dj.datasets.led_step_stress(), time="month", value="intensity")
        >>> heat = dj.Arrhenius("kelvin", use=298, high=383, unit="K")
        >>> priors = {"shape:kelvin": dist.Normal(0.5, 0.2)}
        >>> posterior = dj.sample(dj.Gamma(heat), data, priors, seed=1)
        >>> b10 = posterior.lifetime(threshold=50).quantile(0.1)
        >>> print(f"about {b10.value / 12:.1f} years")
        about 1.5 years
    """
    settings = checked_settings(seed, chains, draws, warmup, target_accept)
    return sampling.sampled(Posterior, model, data, priors, settings, progress)
