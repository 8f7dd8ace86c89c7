"""The terms of a message, as a study file spells them."""

import json

from degjax.errors import Call, Fix, Message, Option

_PLACES = {
    "read": "[data]",
    "read_failures": "[data]",
    "Arrhenius": "its [[stress]]",
    "Eyring": "its [[stress]]",
    "analyse": "a study with no [[model]]",
    "compare": "more candidates under [[model]]",
    "fit": "a fit",
    "sample": "[sample]",
    "plan": "[plan]",
}


def written(value: object) -> str:
    """A value about as it stands in the file."""
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{written(str(name))} = {written(each)}" for name, each in value.items()) + " }"
        )
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(written, value))}]"
    return "..." if value is ... else json.dumps(value, default=str, ensure_ascii=False)


def in_study_terms(text: str) -> str:
    match text:
        case Fix(names=names):
            return f"`fix`{' for ' * bool(names)}{' and '.join(names)} under [[model]]"
        case Option(name=name, value=value, of=call):
            place = f" under {_PLACES[call]}" if call in _PLACES else ""
            return (f"`{name}`" if value is ... else _pair(name, value)) + place
        case Call(name=name, options=options):
            return _call(name, ", ".join(_pair(*each) for each in options.items()))
        case Message(parts=parts):
            return "".join(map(in_study_terms, parts))
    return text


def _pair(name: str, value: object) -> str:
    if isinstance(value, Message):
        return f"{name}={in_study_terms(value)}"
    # TOML has no null.
    return f"{name}={'...' if value is ... else written(False if value is None else value)}"


def _call(name: str, options: str) -> str:
    # These load JAX, which `--help` must not wait for.
    from degjax.families import BUILT_IN
    from degjax.results.models import LAWS

    if name == "Cost":
        return f"{{{options or '...'}}}"
    if name in BUILT_IN:
        words = f"{'an' if name[0] in 'AEIOU' else 'a'} {name} model"
    else:
        words = _PLACES.get(name, f'{"law" if name in (*LAWS, "Peck") else "kind"}="{name}"')
    return f"{words} with {options}" if options else words
