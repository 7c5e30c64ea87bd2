"""Translating Spanish, French and German column names into the English that the patterns in `names` know."""

import functools

# Without accents, in the order in which the English puts them.
_WORDS = {
    "start": "start inicio inicial origen salida retiro desenganche depart debut origine emprunt sortie beginn anfang "
    "abfahrt ausleih ausleihe von",
    "end": "end fin final destino llegada arribo enganche devolucion arrivee retour destination ende ziel ankunft "
    "ruckgabe rueckgabe bis",
    "station": "station stations estacion cicloestacion contador compteur capteur site borne zahlstelle zaehlstelle "
    "zahlstellen zaehlstellen zahler zaehler standort haltestelle counter sensor detector location",
    "date": "date fecha dia jour datum tag",
    "time": "time timestamp hora heure horodatage zeit uhrzeit zeitpunkt zeitstempel stunde hour",
    "id": "id identificador identifiant codigo clave code kennung",
    "number": "number numero num no nr nummer",
    "name": "name nombre nom libelle bezeichnung",
    "lat": "lat latitude latitud breite breitengrad",
    "lon": "lon lng long longitude longitud lange laenge langengrad laengengrad",
    "coordinates": "coordenadas coordonnees koordinaten ubicacion",
    "capacity": "capacidad anclajes puestos plazas capacite bornettes places kapazitat kapazitaet stellplatze "
    "stellplaetze",
    "count": "count conteo cantidad viajes recuento salidas comptage passages trajets departs anzahl fahrten zahlung "
    "zaehlung zahlwert zaehlwert",
    "total": "total gesamt summe",
    "": "de del la le du des d l et y und der of and ciclo viaje recorrido trajet fahrt horaire geographiques "
    "geograficas geo complex transit sensing",
}
_ENGLISH = {word: english for english, words in _WORDS.items() for word in words.split()}


@functools.lru_cache(maxsize=4096)
def _meanings(letters: str) -> frozenset[str] | None:
    """Return the English for the words in `letters`, or None unless all of them are known.

    German runs words together, so spaces are no guide.
    """
    if not letters:
        return frozenset()
    for size in range(min(len(letters), 14), 0, -1):
        word = letters[:size]
        if word not in _ENGLISH:
            continue
        rest = _meanings(letters[size:])
        if rest is not None:
            return rest | {_ENGLISH[word]}
    return None


def in_english(letters: str) -> str | None:
    """Translate a column's name, given as plain letters. Return None if it has an unknown word."""
    if len(letters) > 60:
        return None
    words = set(_meanings(letters) or ()) - {""}
    if not words:
        return None
    if "capacity" in words:
        return "capacity"
    if "count" in words:  # "nombre de passages" is a count, and "date de comptage" a date
        if not words & {"date", "time", "id", "station"}:
            return "count"
        words.remove("count")
    if words & {"lat", "lon", "coordinates"}:
        words.discard("station")
    elif words & {"start", "end"} and words & {"id", "number", "name"}:
        words.add("station")
    return "".join(word for word in _WORDS if word in words)
