"""Patterns for the names that publishers give their columns.

An operator with new names needs one more pattern here, or one more word in `translation`.
"""

_START = r"(start(ed|ing)?|from|origin|depart(ure|ed)?|checkout|rent(al)?|begin|unlock|pickup|대여)"
_END = r"(end(ed|ing)?|stop(ped)?|to|dest(ination)?|arriv(al|ed?)|checkin|return(ed)?|finish(ed)?|lock|dropoff|반납)"
_PLACE = r"(station|terminal|kiosk|dock(ing)?station|hub|site|counter|sensor|대여소)"
_ID = r"(id|number|num|no|nr|code|번호)"
_LAT, _LON = r"(lat|latitude|위도)", r"(lon|lng|long|longitude|경도)"
_ZONE = r"(local|utc|gmt)?"


def _roles_at(side: str) -> dict[str, list[str]]:
    """Return the patterns for the time, date and station of one side of a trip: its start or its end."""
    return {
        "time": [
            rf"(.*details|trip|ride)?{_ZONE}{side}{_ZONE}(at|time|datetime|dateandtime|timestamp|일시|시각|시간)?{_ZONE}"
        ],
        "date": [rf"(trip|ride)?{side}(date|day|일자|일){_ZONE}"],
        "station": [
            rf"(\d*rental)?{side}{_PLACE}(number|num|no|nr|code|번호)",
            rf"(\d*rental)?{side}{_PLACE}(logicalterminal|id)|{_PLACE}{_ID}{side}|{side}terminal",
        ],
    }


# Each role's patterns, best first. They match names in lower case without spaces, punctuation or a unit in brackets.
TRIP_ROLES = {
    "time": [
        *_roles_at(_START)["time"],
        rf"{_ZONE}(date(and)?time|timestamp|time|hour|hr|hourstart|일시|기준일시|시간|시간대){_ZONE}",
    ],
    "date": [*_roles_at(_START)["date"], rf"(date|day|일자|날짜|기준일자?){_ZONE}"],
    "station": [
        *_roles_at(_START)["station"],
        rf"{_PLACE}{_ID}",
        rf"{_START}{_PLACE}|{_PLACE}",
        rf"(\d*rental)?{_START}?{_PLACE}(name|명)",
    ],
    "name": [rf"(\d*rental)?{_START}?{_PLACE}(name|명)", rf"{_START}{_PLACE}"],
    "lat": [rf"{_START}{_PLACE}?{_LAT}", rf"{_PLACE}?{_LAT}"],
    "lon": [rf"{_START}{_PLACE}?{_LON}", rf"{_PLACE}?{_LON}"],
    "count": [
        r"(n|num|numberof|total|trip|ride|hourly)?(counts?|trips|rides|rentals|departures|starts)|(이용|대여)건수|cnt"
    ],
}
END_ROLES = _roles_at(_END)
END_ROLES["station"] += [rf"{_END}{_PLACE}", rf"(\d*rental)?{_END}{_PLACE}(name|명)"]
ARRIVAL_COUNT = [r"(n|num|numberof|total|hourly)?(arrivals|returns|ends|checkins|dropoffs)|반납건수"]
# In a list of trips these may be a fare or a distance, so they count only beside times that come in steps.
VAGUE_COUNT = [
    r"total|value|volume|demand|pickups|checkouts|n",
    r"(total|hourly)?(ridership|riders|passengers|boardings|entries|validations|cyclists|pedestrians|volume|flow)",
]
TOTALS = {"total", "totals", "grandtotal", "subtotal", "sum", "합계", "총계", "소계", "계", "총합계"}
STATION_ROLES = {
    "station": [
        rf"{_PLACE}{_ID}",
        rf"{_ID}",
        rf"shortname|legacyid|externalid|terminal(name)?|{_PLACE}",
        rf"(보관소|common)?{_PLACE}?(name|명)",
    ],
    "name": [rf"(보관소|common)?{_PLACE}?(name|명)|title"],
    "lat": [rf"{_PLACE}?{_LAT}", "y"],
    "lon": [rf"{_PLACE}?{_LON}", "x"],
    "capacity": [
        r"(dp|dock|station|total)?capacity|(total|n|nb|num|numberof|of)?(docks|racks|slots)|dockcount|거치대수?\d?"
    ],
    "opened": [r"(date)?open(ed|s|ing)?(date|on|at|from|since)?"],
    "closed": [r"(date)?(clos(ed|es|e|ing|ure)|retired|removed|removal|decommissioned)(date|on|at|from|since)?"],
}
# Flags of a station that has no docks to fill.
VIRTUAL_STATION = [r"(is)?(virtual|valet)(station)?"]
VEHICLE_KIND = [r"(rideable|bike|bicycle|cycle|vehicle)(type|kind|model)(id)?|propulsion(type)?"]
_BIKES = r"(bikes?|bicycles|cycles|vehicles|velos?|bicis|bicicletas)"
_DOCKS = r"(docks?|slots|(bike)?stands|racks|spaces|locks|bases|places|bornettes|emplacements|anclajes)"
_HOW_MANY = r"(n|nb|num|number|numberof|nombre(total)?(de)?)?"
_FREE = r"(available|avail|free|empty|open|disponibles?|dispo|libres?)"
_BROKEN = r"(disabled|broken)"
_OF_ONE_KIND = rf"{_HOW_MANY}{_FREE}?({_BIKES}({_FREE}types)?)?"
DOCKS_OR_CAPACITY = [rf"{_HOW_MANY}{_DOCKS}"]
STATUS_ROLES = {
    "station": STATION_ROLES["station"],
    "time": [
        rf"{_ZONE}(date(and)?time|timestamp|time|ts|hour|hr|일시){_ZONE}",
        r"(snapshot|fetch|poll|scrape|collect(ion)?|record|retrieve|execution|query|request)(ed|d)?(at|time|timestamp)?",
        r"last(updated?|modified)|updated(at)?",
        r"last(reported|communicationtime)|reported(at)?|duedate",
    ],
    "date": [rf"(date|day|날짜|일자){_ZONE}"],
    "minute": [r"minuten?|minuto|분"],
    "pm": [r"(is|am)?pm"],
    "bikes": [rf"{_HOW_MANY}({_BIKES}{_FREE}|{_FREE}{_BIKES})", rf"{_HOW_MANY}(total)?{_BIKES}(count|total)?"],
    "ebikes": [rf"{_OF_ONE_KIND}(e{_BIKES}|(electric|electriques?|electricas?){_BIKES}?){_FREE}?"],
    "classic_bikes": [rf"{_OF_ONE_KIND}(classic|mechanical|mecaniques?|mecanicas?|standard|normal){_BIKES}?{_FREE}?"],
    "vehicle_type": VEHICLE_KIND,
    "vehicle_types": [r"vehicletypes(available)?|numbikesavailabletypes"],
    "other_vehicles": [rf"othervehicles|{_HOW_MANY}scooters{_FREE}?"],
    "bikes_disabled": [rf"{_HOW_MANY}({_BIKES}{_BROKEN}|{_BROKEN}{_BIKES})"],
    "docks": [rf"{_HOW_MANY}({_DOCKS}{_FREE}|{_FREE}{_DOCKS})", *DOCKS_OR_CAPACITY],
    "docks_disabled": [rf"{_HOW_MANY}({_DOCKS}{_BROKEN}|{_BROKEN}{_DOCKS})"],
    "capacity": [rf"(station|dock)?capacity|capacite(delastation)?|capacidad|total{_DOCKS}|{_DOCKS}total|dockcount"],
    "renting": [
        r"(is)?renting",
        r"(is)?(act|active|open|inservice)|(station)?(status|state)(value)?",
        r"enservice|(station)?enfonctionnement|etat|estado",
    ],
    "locked": [r"(is)?(locked|closed|offline)"],
    "virtual": VIRTUAL_STATION,
    "installed": [r"(is)?installed"],
    "returning": [r"(is)?returning"],
    "last_reported": [r"last(reported|communicationtime)", r"lastupdated?"],
    "name": STATION_ROLES["name"],
    "lat": STATION_ROLES["lat"][:1],
    "lon": STATION_ROLES["lon"][:1],
}
COVARIATE_ROLES = {
    "time": [
        rf"{_ZONE}(date(and)?time|timestamp|time|tm|valid|dt|일시|측정일시|hour|hh|hr|시간|시각){_ZONE}(lst|mez)?"
    ],
    "date": [rf"(date|day|datum|yyyymmdd|날짜|일자){_ZONE}"],
    "site": [rf"{_PLACE}({_ID}|name)?|locationid|stn|zip(code)?|지점명?|측정소명?|unnamed\d*|index|indexlevel\d|"],
}
# A time that is spread over columns of numbers. The last two may be lacking.
TIME_PARTS = {
    "year": [r"year|yr|yy(yy)?|jahr|annee|ano|년|연도"],
    "month": [r"month|mon?|mm|monat|mois|mes|월"],
    "day": [r"m?day|dayofmonth|mdate|d[ady]|tag|jour|dia|일"],
    "hour": [r"hour|hr|hh|stunde|heure|hora|시|time"],
    "minute": [r"minuten?|minuto|min|m[in]|분"],
}
DIRECTIONS = (
    r"(in|out)(bound|wards?)?|(north|south|east|west)(bound)?|[nsew]b|"
    r"up|down|left|right|forwards?|backwards?|reverse|\d"
)
BOTH_COORDINATES = [
    rf"({_START})?{_PLACE}?({_LAT}{_LON}|{_LON}{_LAT}|(geo|gps)?(coordinates|coords|point(2d)?|location|position)|gps)",
    r"(the)?geom(etry)?|georeference|wkt",
]
TRIP_ID = [r"(\d*rentaldetails)?(ride|trip|rental|journey|booking)(id|number|no)"]
# What a row of totals does not have.
OF_ONE_TRIP = [*TRIP_ID, r".*(duration|durata|duracion|duree|dauer|birth).*|(bike|bicycle|vehicle|bici)(id|number|no)?"]
# Numbers that are neither counts nor counters.
BOOKKEEPING = [
    r"year|month|m?day|mdate|week(day)?|dayofweek|hour|minute|unnamed\d*|index(level\d)?|(row|record|object)?id|"
]
