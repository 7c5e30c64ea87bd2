"""The shapes of the API's answers and parameters, from which /openapi.json is made."""

from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from distfuse.docks.running_out import RISK_HOURS, SOON_HOURS


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid")


class RiskQuery(Strict):
    hours: int = Field(SOON_HOURS, ge=1, le=RISK_HOURS, description="Give the risk at this whole hour from now.")


class Aged(Strict):
    as_of: AwareDatetime | None = Field(description="The time of the status behind the answer, if there is any yet.")
    age_seconds: int | None = Field(description="How old that is. The header X-Data-Age has it too, even in a 304.")
    simulated: bool


class Chances(Strict):
    empty_by: float | None = Field(description="The chance of having no bicycle at any time until then.")
    full_by: float | None = Field(description="The chance of having no free dock at any time until then.")
    empty: float | None = Field(description="The chance of having no bicycle at that moment.")
    full: float | None = Field(description="The chance of having no free dock at that moment.")


class StationRow(Chances):
    station_id: str = Field(description="The feed's id.")
    name: str | None
    lat: float | None
    lon: float | None
    capacity: int | None
    bikes: int | None
    ebikes: int | None = Field(description="How many of the bicycles are electric, if the feed says.")
    docks: int | None = Field(description="The free ones.")
    renting: bool | None
    returning: bool | None
    risk_time: AwareDatetime | None = Field(description="The hour that the four chances are for.")
    runs_out: Literal["empty", "full"] | None
    runs_out_by: AwareDatetime | None = Field(description="When that has more likely happened than not.")


class WithRisk(Aged):
    risk_as_of: AwareDatetime | None = Field(description="The time of the status that the risk starts from.")


class StationRows(WithRisk):
    stations: list[StationRow]


class StationFeatures(WithRisk):
    type: Literal["FeatureCollection"]
    features: list[dict[str, Any]] = Field(description="A point for each station, with the fields of /api/stations.")


class RiskHour(Chances):
    time: AwareDatetime
    bikes: float
    bikes_lower: int
    bikes_upper: int


class ForecastHour(Strict):
    time: AwareDatetime = Field(description="The start of the hour.")
    expected: float = Field(description="The trips that will start.")
    lower: int = Field(description="With `upper`, a 90% interval.")
    upper: int
    demand: float | None = Field(None, description="A station's trips if it always had a bicycle.")


class StationDetail(WithRisk):
    station: StationRow
    risk: list[RiskHour]
    forecast: list[ForecastHour]


class CityForecast(Aged):
    origin: AwareDatetime | None = Field(description="The end of the counts that the forecast starts from.")
    estimated: bool = Field(description="Whether those counts are estimated from the status.")
    hours: list[ForecastHour]


class StopRow(Strict):
    van: int | str
    stop: int
    station_id: str
    arrival: AwareDatetime
    bring: int
    take: int
    load: int = Field(description="The bicycles on the van after the stop.")
    saved: float
    name: str | None
    lat: float | None
    lon: float | None


class RouteList(Aged):
    start: AwareDatetime | None
    end: AwareDatetime | None
    stops: list[StopRow]


class AlertRow(Strict):
    code: str
    message: str
    since: AwareDatetime | None


class AlertList(Aged):
    alerts: list[AlertRow]


class Overview(WithRisk):
    now: AwareDatetime
    healthy: bool
    version: str = Field(description="Changes whenever another answer may have.")
    waiting: str | None = Field(description="Why there is no risk or forecast yet, in a sentence.")
    risk_from: AwareDatetime | None = Field(description="While it waits: when there will be enough history.")
    forecast_from: AwareDatetime | None
    weather: str | None = Field(description="Who must be credited for the weather.")
    alerts: list[AlertRow]


class Health(Aged):
    healthy: bool
    problems: list[str] = Field(description="The codes of the alerts that make it unhealthy.")
