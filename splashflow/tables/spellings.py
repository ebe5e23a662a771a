"""Warn of text that looks the same and is not, which would split one key into two."""

import unicodedata

import numpy as np

from splashflow.tables.table import Table


def plain_form(text: str) -> str:
    """Return text with its accents composed, and plain spaces for those that do not break."""
    return unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")


def notes(table: Table) -> list[str]:
    """Return a warning for each field that has one text in two spellings."""
    warnings = []
    for name, column in table.items():
        if column.dtype.kind != "U" or not np.any(column.view(np.uint32) > 127):
            continue
        spellings: dict[str, str] = {}
        for text in dict.fromkeys(column.tolist()):
            if (other := spellings.setdefault(plain_form(text), text)) != text:
                warnings.append(
                    f'"{name}" has {other!a} and {text!a}, which look alike but count as '
                    "different: spell them the same"
                )
                break
    return warnings
