"""Candidates that the user names, in place of the usual ones."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from degjax.analysis.candidate import Candidate, akaike_weights, weighed
from degjax.analysis.words import name_of
from degjax.core.contract import AbstractModel
from degjax.core.stress import Stress
from degjax.data.readings import Data
from degjax.diagnostics.ranking import compare
from degjax.diagnostics.table import misfits
from degjax.errors import Call, FitError, ModelError, joined

Models = Iterable[AbstractModel] | Mapping[str, AbstractModel]


def named_models(models: Models, stresses: Sequence[Stress], batch: str | None) -> dict[str, AbstractModel]:
    """`models` by name, once they are known to answer one question. Without `stresses` they bring their own."""
    listed = list(models.values() if isinstance(models, Mapping) else models) if np.iterable(models) else []
    if not listed or not all(isinstance(each, AbstractModel) for each in listed):
        raise ModelError(
            "models is a list of models, such as " + Call("Gamma") + f", or a dict of them; not {models!r}."
        )
    wanted = {each.column: each.use for each in stresses or listed[0].stresses}
    found: dict[str, AbstractModel] = {}
    for model in listed:
        if {each.column: each.use for each in model.stresses} != wanted:
            raise ModelError(
                f"{model!r} does not have the stresses and use levels {wanted}, so its life would answer another "
                "question. Give every model the same stresses."
            )
        if batch not in (None, model.batch_column):
            raise ModelError(
                f"{model!r} does not allow for batch={batch!r}. Give each model that option too."
            )
        name = name_of(model)
        found[f"{name} ({len(found) + 1})" if name in found else name] = model
    return dict(zip(map(str, models), listed, strict=True)) if isinstance(models, Mapping) else found


def weighed_models(models: Mapping[str, AbstractModel], data: Data) -> tuple[list[Candidate], list[str]]:
    """The candidates by their AIC, and what speaks against the first."""
    table = compare(models, data)
    fits, found = table.attrs["fits"], []
    for name, row in table.iterrows():
        candidate = Candidate(name, None, note=row["note"])
        found.append(candidate if pd.isna(row["rank"]) else candidate.fitted_as(fits[name]))
    if not fits:
        reasons = joined("", (f"\n{each.name}: " + each.note for each in found))
        raise FitError(f"None of the {len(found)} candidate models could be fitted." + reasons)
    weights = akaike_weights(np.array([each.criterion for each in found]))
    remedy = " Or leave out the list of models, so that this is allowed for."
    return weighed(found, list(weights)), [text + remedy for text in misfits(fits[found[0].name])]
