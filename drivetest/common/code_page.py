"""Output in a legacy code page, as Windows gives to a pipe or a file. cp936 has no µ, ² or −."""

import codecs
import unicodedata

LOOKALIKES = "drivetest-lookalikes"  # an `errors` argument

# The best first. Unicode's own decomposition does the rest, such as ² and the narrow space.
_STAND_INS = {
    "µ": ("μ", "u"),
    "μ": ("µ", "u"),
    "−": ("-",),
    "–": ("-",),
    "—": ("-",),
    "λ": ("lambda",),
    "σ": ("sigma",),
    "Δ": ("delta",),
    "Ω": ("ohm",),
    "≥": (">=",),
    "≤": ("<=",),
    "≈": ("~",),
    "±": ("+/-",),
    "×": ("x",),
    "·": ("*",),
    "°": ("deg",),
    "→": ("->",),
    "‘": ("'",),
    "’": ("'",),
    "“": ('"',),
    "”": ('"',),
}


def _lookalikes(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    # The one-byte code pages all call themselves "charmap".
    encoding = "ascii" if error.encoding == "charmap" else error.encoding
    letter = error.object[error.start]
    plain = unicodedata.normalize("NFKD", letter)
    plain = "".join(part for part in plain if not unicodedata.combining(part))
    for stand_in in (*_STAND_INS.get(letter, ()), plain):
        if stand_in.encode(encoding, "ignore").decode(encoding) == stand_in:
            return stand_in, error.start + 1
    return "?", error.start + 1


codecs.register_error(LOOKALIKES, _lookalikes)
