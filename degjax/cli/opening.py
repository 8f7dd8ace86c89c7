"""What a person reads first: the answer, then the concerns, then the findings."""

from collections.abc import Sequence

from degjax.cli.console import fitted, wrap
from degjax.cli.spelling import spelt
from degjax.life.answer import LifeAnswer


def listing(heading: str, lines: Sequence[str]) -> str:
    """Nothing if there are no lines."""
    return "\n".join([heading, *(wrap(f"- {spelt(line)}") for line in lines)]) if lines else ""


def opening(
    first: LifeAnswer | str | None, concerns: Sequence[str], findings: Sequence[str] | None
) -> list[str]:
    """`findings` are None unless the readings were analysed."""
    lines = (
        [first.sentence, first.judgement, first.meaning] if isinstance(first, LifeAnswer) else [first or ""]
    )
    none = "Concerns: none." if first and findings is not None else ""
    return [
        "\n".join(fitted(line, indent="") for line in lines if line),
        listing("Concerns (read these before relying on the answer)", concerns) or none,
        listing("Findings (the answer allows for these)", findings or ()),
    ]
