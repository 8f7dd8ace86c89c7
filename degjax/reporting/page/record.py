"""The foot of the page: which data, which settings and which release made it."""

import hashlib

from degjax.api.analyses import Analysis
from degjax.api.posteriors import Posterior
from degjax.data.failures import Failures
from degjax.data.readings import Data
from degjax.life.source import ParameterSource
from degjax.reporting import wording
from degjax.reporting.page.blocks import Block, Facts, Items, Text
from degjax.reporting.page.contents import Contents
from degjax.reporting.sources import data_of
from degjax.results.release import release


def files(found: Contents) -> dict[str, str]:
    """The checksum of every file of data behind the page, by name."""
    own = [source.readings.files for source in found.sources if source.readings is not None]
    return {name: checksum for each in (*own, found.job.files) for name, checksum in each.items()}


def _of_data(data: Data | Failures, in_files: bool) -> dict[str, str]:
    roles = {"value": "reading"}
    named = (f"{roles.get(role, role)} “{name}”" for role, name in data.columns._asdict().items() if name)
    facts = {"data": wording.size(data), "columns": ", ".join(named)}
    if in_files:
        return facts
    table = data.to_frame().to_csv(index=False, lineterminator="\n").encode(errors="replace")
    return facts | {"checksum": f"SHA-256 {hashlib.sha256(table).hexdigest()}, of the table written as CSV"}


def _of_source(source: ParameterSource, found: Contents) -> list[Block]:
    data, readings = data_of(source), source.readings
    facts = {} if data is None else _of_data(data, bool(found.job.files or (readings and readings.files)))
    if isinstance(source, Analysis) and len(source.set_aside):
        facts["set aside"] = f"{wording.count(len(source.set_aside), 'gross error')}, counted above as empty"
    for stress in source.model.stresses:
        use, high = (wording.stress_level(stress, each, False) for each in (stress.use, stress.high))
        facts[f"stress “{stress.column}”"] = f"{stress.law}; use {use}, harshest {high}"
    if goals := dict.fromkeys(life.goal for life in found.lives if life.source is source and life.goal):
        facts["threshold"] = "; ".join(goals)
    if isinstance(source, Analysis | Posterior):
        facts["seed"] = str(source.seed if isinstance(source, Analysis) else source.settings.seed)
    blocks: list[Block] = [Text(name, "heading")] if (name := found.name(source)) else []
    notes = [] if readings is None else list(readings.notes)
    return [*blocks, *[Facts(facts)] * bool(facts), *[Items(notes)] * bool(notes)]


def record(found: Contents) -> list[Block]:
    facts = {f"file {name}": f"SHA-256 {checksum}" for name, checksum in files(found).items()}
    facts["confidence"] = wording.percent(found.level)
    if found.required is not None:
        facts["required life"] = wording.duration(found.lives[0], found.required, 12)
    blocks: list[Block] = [Facts(facts | {"release": f"degjax {release()}"})]
    for source in found.sources:
        blocks += _of_source(source, found)
    for name, text in found.job.settings.items():
        blocks += [Text(name, "heading"), Text(text, "verbatim")]
    return blocks
