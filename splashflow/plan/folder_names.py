"""Names that are safe for folders."""

import re


def safe_name(name: str) -> str:
    """Return a form of the name that is safe as the name of a single folder."""
    return re.sub(r"[^\w. -]+", "-", name).strip(". ")[:100] or "experiment"
