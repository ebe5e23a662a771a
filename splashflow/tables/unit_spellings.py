"""Rewrite units as hydrologists, climate models and energy statistics spell them into pint's terms."""

import re
from collections.abc import Container

SUBSTANCES = ("CO2", "CO2e", "CH4", "N2O", "NOx", "SO2")
"""Each is a dimension by itself, so that a tonne of one never passes for a tonne of another."""
NUMBERS = {"ten": 10, "thousand": 10**3, "million": 10**6, "billion": 10**9}

# Pint lacks all of these names, except mt, which it takes for a millitonne.
_NAMES = {
    "mt": "tonne",
    **dict.fromkeys(("Celsius", "celcius", "Celcius", "degrees_Celsius", "deg_C"), "degC"),
    **dict.fromkeys(("Fahrenheit", "degrees_Fahrenheit", "deg_F"), "degF"),
    **dict.fromkeys(("Kelvin", "deg_K"), "kelvin"),
    **dict.fromkeys(("degrees_north", "degrees_east", "degree_north", "degree_east"), "degree"),
    **dict.fromkeys(("cfs", "CFS", "cusec", "cusecs"), "(foot**3/second)"),
    **dict.fromkeys(("cms", "CMS", "cumec", "cumecs"), "(meter**3/second)"),
    **dict.fromkeys(("lps", "LPS"), "(liter/second)"),
    **dict.fromkeys(("gpm", "GPM"), "(gallon/minute)"),
    **dict.fromkeys(("gpd", "GPD"), "(gallon/day)"),
    **dict.fromkeys(("mgd", "MGD"), "(million*gallon/day)"),
    **dict.fromkeys(("mld", "MLD"), "(megaliter/day)"),
    **dict.fromkeys(("af", "AF"), "acre_foot"),
    **dict.fromkeys(("taf", "TAF"), "(thousand*acre_foot)"),
    **dict.fromkeys(("Mm3", "MCM"), "(million*meter**3)"),
    "bcm": "(billion*meter**3)",
    **dict.fromkeys(("ccf", "CCF"), "(ten**2*foot**3)"),
    **dict.fromkeys(("Mcf", "mcf", "MCF"), "(thousand*foot**3)"),
    **dict.fromkeys(("MMcf", "mmcf"), "(million*foot**3)"),
    **dict.fromkeys(("Bcf", "bcf"), "(billion*foot**3)"),
    **dict.fromkeys(("MMBtu", "MMBTU", "mmBtu", "mmbtu", "MMbtu"), "(million*Btu)"),
    "MMbbl": "(million*bbl)",
    "btu": "Btu",
    **dict.fromkeys(("KW", "kw"), "kW"),
    **dict.fromkeys(("KWh", "kwh", "KWH", "kWH"), "kWh"),
    **dict.fromkeys(("MWH", "Mwh"), "MWh"),
    "mpg": "(mile/gallon)",
    "kmh": "(kilometer/hour)",
    "ppb": "(1/billion)",
    "people": "person",
    "capita": "person",
}
_PHRASES = {
    r"\b(?:acre|ac)[- ](?:ft|foot|feet)\b": "acre_foot",
    r"(?:\bdeg(?:rees?)?|°)[ _](?:[Cc]|[Cc]elsius)\b": "degC",
    r"(?:\bdeg(?:rees?)?|°)[ _](?:[Ff]|[Ff]ahrenheit)\b": "degF",
    r"CO\u2082": "CO2",
    r"CO2[-_ ]?eq?\b": "CO2e",
    r"(?:US)?\$": "USD",
    r"\u20ac": "EUR",
    r"\u00a3": "GBP",
}
_RIVALS = {
    "kt": "kilotonne",
    "MT": "tonne",
    "C": "degC",
    "F": "degF",
    "mb": "millibar",
    "mcm": "(million*meter**3)",
    "pct": "percent",
    "Nm": "(newton*meter)",
}
"""What else these names of pint's mean: to pint, kt is a knot. The other end's dimension decides."""

_MASS = r"(?<!\w)([kMGTPm]?[tg]|MT|tonnes?|tons?|lbs?)"
_MASS_OF_SUBSTANCE = re.compile(rf"{_MASS}[ _]?({'|'.join(SUBSTANCES)})\b|{_MASS}([CN])\b")
_HYPHENATED = re.compile(r"\b([A-Za-z]+)-([A-Za-z]+)\b")
_POWER_OF_TEN = re.compile(
    r"(?<![\w.^(-])(?<!\*\*)(?<![*^] )(?:(?:1[eE]|10\^|10\*\*)(?P<power>[+-]?\d+)|1(?P<zeros>0+))(?![\d.])"
    r" ?(?P<unit>[A-Za-z]\w*(?:(?:\*\*|\^|(?=-))-?\d)?)?"
)
_EXPONENT = re.compile(r"(?<![\w.])([^\W\d_]+)(-?[1-9])(?![\w]|\.\d)")
_WORD = re.compile(r"\w+")


def for_pint(unit: str, defined: Container[str], *, has_numbers: bool = False) -> str:
    """Return a unit as pint reads it. The `defined` names are the user's, and stay as they are.

    With `has_numbers`, it is a definition such as "100 m3", whose numbers pint reads itself.
    """
    text = _separated(unit, defined)
    text = re.sub(r"(?<=[\w)])\.(?=[A-Za-z])", "*", text)
    text = _HYPHENATED.sub(r"(\1*\2)", text)
    if not has_numbers:
        text = _POWER_OF_TEN.sub(_power_of_ten, text)
    text = _WORD.sub(
        lambda word: word[0] if word[0] in defined else _NAMES.get(word[0], word[0]), text
    )

    def with_exponent(match: re.Match[str]) -> str:
        is_name = match[0] in defined or match[0] in SUBSTANCES
        return match[0] if is_name else f"{match[1]}**{match[2]}"

    return _EXPONENT.sub(with_exponent, text)


def _separated(unit: str, defined: Container[str]) -> str:
    """Return a unit with one word for each name: tCO2 has two, and acre-ft has one."""
    if unit in defined:
        return unit
    for phrase, name in _PHRASES.items():
        unit = re.sub(phrase, name, unit)

    def product(match: re.Match[str]) -> str:
        mass, substance = filter(None, match.groups())
        return match[0] if match[0] in defined else f"({mass}*{substance})"

    return _MASS_OF_SUBSTANCE.sub(product, unit)


def _power_of_ten(match: re.Match[str]) -> str:
    power = int(match["power"]) if match["power"] else len(match["zeros"])
    return f"(ten**{power}*{match['unit']})" if match["unit"] else f"(ten**{power})"


def names(unit: str, defined: Container[str]) -> list[str]:
    """Return the names in a unit, as the user wrote them."""
    return _WORD.findall(_separated(unit, defined))


def rival(unit: str, defined: Container[str]) -> str:
    """Return the unit with the other meaning of each name that has one."""
    return _WORD.sub(
        lambda word: word[0] if word[0] in defined else _RIVALS.get(word[0], word[0]),
        _separated(unit, defined),
    )
