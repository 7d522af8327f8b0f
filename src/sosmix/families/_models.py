"""The component models by which EM fits a family."""

from sosmix._naming import argument, argument_name
from sosmix.families._base import Family
from sosmix.families._emissions.by_moments import FamilyModel
from sosmix.families._emissions.component import Component
from sosmix.families._emissions.covariance_structures import Structure
from sosmix.families._emissions.holding import HeldColumns, Holding, held_values
from sosmix.families._emissions.imputation import Imputation
from sosmix.families._emissions.independent import Assignment, IndependentModel
from sosmix.families._emissions.mixing import with_covariates
from sosmix.families._emissions.model_set import ModelSet, Request
from sosmix.families._emissions.truncated import Truncated
from sosmix.families.protocols import Elliptical, GivenTheRow, HasModels


def models_for(family: Family, request: Request) -> ModelSet:
    """Those among which a fit to these rows chooses."""
    found = family.models(request) if isinstance(family, HasModels) else default_models(family, request)
    if request.fixed and not all(map(_holds, found.models)):
        raise ValueError(f"{argument_name('fixed')} is for Gaussians, and for families of one variable in each column.")
    return with_covariates(found, request)


def _holds(model: Component) -> bool:
    return isinstance(model.inner if isinstance(model, Truncated) else model, Holding)


def default_models(family: Family, request: Request, structure: str | None = None) -> ModelSet:
    """Column by column, or else by the family's `estimate`. `structure` is the covariance type that θ describes."""
    wanted, batch = request.covariance_type, request.sketch.batch
    if wanted != "auto" and Structure.named(wanted).name != structure:
        raise ValueError(
            f"{argument('covariance_type', wanted)} needs a Gaussian or Student family with no bounds on its "
            "parameters. Leave it at 'auto', and choose the covariance through the family."
        )
    if family.column_families and request.region is None:
        free = IndependentModel(family, Assignment(request, family))
        model: Component = (
            HeldColumns(family, held_values(request.fixed, family, batch.n), batch.n, free) if request.fixed else free
        )
    else:
        imputation = None if batch.is_plain else Imputation(batch, request.units)
        model = FamilyModel(request.units, family, structure, request.region, request.added_variance, imputation)
    return ModelSet([request.observed(model)])


def takes_intervals(family: Family, *, has_region: bool) -> bool:
    """Whether its models can be fitted to rows that are not plain."""
    is_by_column = bool(family.column_families) and family.has_estimate and not has_region
    return is_by_column or isinstance(family, GivenTheRow | Elliptical)
