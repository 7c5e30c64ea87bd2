"""Reading the words and numbers by which publishers say yes or no, such as whether a station is in service."""

import functools
import re

from distfuse.ingest.reading.columns import plain

_YES = (
    "true t yes y on ok open opened active available installed inservice operational operative online normal running "
    "working enabled renting oui vrai ouvert ouverte actif enservice connecte connected si verdadero abierto abierta "
    "activo activa operativo operativa opn enservicio aperto aperta attivo attiva sim aberto ativa ativo ja wahr offen "
    "geoffnet aktiv inbetrieb tak 예 운영 운영중 정상"
)
_NO = (
    "false f no n off closed close inactive unavailable notavailable notinstalled uninstalled outofservice "
    "notinservice outoforder offline disabled disconnected suspended removed locked planned comingsoon endoflife "
    "maintenance inmaintenance undermaintenance repair construction temporarilyclosed notrenting "
    "non faux ferme fermee inactif horsservice deconnecte deconnectee enmaintenance entravaux falso cerrado cerrada "
    "inactivo inactiva cls mantenimiento fueradeservicio chiuso chiusa manutenzione nao fechado manutencao nein falsch "
    "geschlossen inaktiv ausserbetrieb wartung nee nej nei nie 아니오 중지 폐쇄"
)
_MEANINGS = dict.fromkeys(_YES.split(), True) | dict.fromkeys(_NO.split(), False)


def yes_or_no(value: object) -> bool | None:
    """Return what a value says, or None for a blank and for a word or a number that says neither."""
    return _meaning(str(value)) if isinstance(value, str | int | float) else None


@functools.lru_cache(maxsize=2**12)
def _meaning(text: str) -> bool | None:
    if number := re.fullmatch(r"\s*([01])([.,]0*)?\s*", text):
        return number[1] == "1"
    return _MEANINGS.get(plain(text))
