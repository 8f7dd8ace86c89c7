"""Which release of degjax this is."""

from importlib import metadata


def release() -> str:
    try:
        return metadata.version("degjax")
    except metadata.PackageNotFoundError:
        return "(not installed)"
