"""Telling the kind of a vehicle from the words that publishers use for it."""

import functools
import re

from distfuse.ingest.reading.columns import plain

ELECTRIC = "electric"
CLASSIC = "classic"
NOT_A_BICYCLE = "other"

# The first that matches decides, so that an electric scooter is a scooter, and a non-electric bicycle is classic.
_WORDS = (
    (NOT_A_BICYCLE, r"scooter|moped|trottinette|patinete|(?<!fahr)roller|^e?(cars?|auto|van|voiture)$|carsharing"),
    (CLASSIC, r"(non|not|un)(electri|assist)"),
    (ELECTRIC, r"electri|elektr|elettri|^e(bike|velo|cargo|fit|rad)|pedelec|^vae|assist|boost|elsykkel"),
    (CLASSIC, r"classi|clasic|mechani|mecani|docked|manual|regular|standard|normal|conven[tc]|human|muscul|iconic"),
    (CLASSIC, r"^(smart|fit|pedal)?(bikes?|bicycles?|velos?|fahrrad)?$"),
)


@functools.lru_cache(maxsize=2**12)
def kind_of_vehicle(word: str) -> str | None:
    """Return ELECTRIC, CLASSIC or NOT_A_BICYCLE for a word such as `electric_bike`, or None if it does not say."""
    # Feeds put their own name in front, as in YOS:VehicleType:ebike.
    letters = plain(word.rpartition(":")[2])
    if not letters:
        return None
    if re.search(r"(?i)(?<![a-z])e[-_ ]?bike", word):
        return ELECTRIC
    return next((kind for kind, pattern in _WORDS if re.search(pattern, letters)), None)
