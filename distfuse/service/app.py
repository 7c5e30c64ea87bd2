"""The service's routes. They only read, and only from memory, so no path can reach a file."""

from typing import Annotated

from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request, Response
from fastapi.responses import HTMLResponse, JSONResponse
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

import distfuse
from distfuse.report.board.page import board_html
from distfuse.service import schemas
from distfuse.service.access import gives_token
from distfuse.service.answers import Encoded, compressed
from distfuse.service.metrics import registry_of
from distfuse.service.workers import Service

WORTH_COMPRESSING = 16_000  # bytes
_HEADERS = {"Cache-Control": "no-cache", "X-Content-Type-Options": "nosniff", "Vary": "Accept-Encoding"}
_POLICY = "default-src 'self' 'unsafe-inline' 'unsafe-eval'; img-src data: https://tile.openstreetmap.org"
_FOR_ANY_SITE = {"Access-Control-Allow-Origin": "*", "Access-Control-Expose-Headers": "ETag, X-Data-Age"}

RiskHours = Annotated[schemas.RiskQuery, Query()]
NoQuery = Annotated[schemas.Strict, Query()]


def app_of(service: Service, token: str | None, is_public: bool) -> FastAPI:
    # FastAPI's own pages of documentation would load scripts from outside.
    app = FastAPI(title="distfuse", version=distfuse.__version__, docs_url=None, redoc_url=None, openapi_url=None)
    headers = _HEADERS | (_FOR_ANY_SITE if is_public else {})
    board = board_html()
    registry = registry_of(service)

    async def check_token(request: Request) -> None:
        if token and not gives_token(request.headers.get("Authorization", ""), token):
            detail = "This service needs its token, as 'Authorization: Bearer TOKEN' or as a browser's password."
            raise HTTPException(401, detail, {"WWW-Authenticate": 'Basic realm="distfuse"'})

    guarded = APIRouter(dependencies=[Depends(check_token)])

    @guarded.get("/", include_in_schema=False)
    async def show_board() -> Response:
        return HTMLResponse(board, headers=_HEADERS | {"Content-Security-Policy": _POLICY})

    @guarded.get("/openapi.json", include_in_schema=False)
    def describe() -> Response:
        return JSONResponse(app.openapi(), headers=headers)

    @guarded.get("/metrics", response_class=Response)
    def metrics() -> Response:
        """The service's figures, for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    @app.get("/healthz", response_model=schemas.Health, responses={503: {"model": schemas.Health}})
    async def health() -> Response:
        """503 if the status is stale, or if the last three updates failed. It needs no token."""
        answers = service.answers
        problems = service.problems(answers.view)
        answer = answers.of_status({"healthy": not problems, "problems": problems})
        body = answer.with_age(service.age_of(answer.second))
        return Response(body, 503 if problems else 200, _HEADERS, "application/json")

    guarded.include_router(_api(service, headers), prefix="/api")
    app.include_router(guarded)
    return app


def _api(service: Service, headers: dict[str, str]) -> APIRouter:
    """A route that may have to make a large answer is not async, so that it runs in a thread."""
    api = APIRouter()

    def respond(request: Request, answer: Encoded, media_type: str = "application/json") -> Response:
        age = service.age_of(answer.second)
        own = headers | {"ETag": answer.etag} | ({} if age is None else {"X-Data-Age": str(age)})
        known = {tag.strip().removeprefix("W/") for tag in request.headers.get("If-None-Match", "").split(",")}
        if known & {answer.etag.removeprefix("W/"), "*"}:
            return Response(status_code=304, headers=own)
        if len(answer.body) > WORTH_COMPRESSING and "gzip" in request.headers.get("Accept-Encoding", ""):
            return Response(compressed(answer, age), 200, own | {"Content-Encoding": "gzip"}, media_type)
        return Response(answer.with_age(age), 200, own, media_type)

    @api.get("/status", response_model=schemas.Overview)
    async def status(request: Request, _: NoQuery) -> Response:
        """Whether all is well, and what the service is still waiting for."""
        answers = service.answers
        view = answers.view
        content = {
            "now": view.as_text(service.clock()),
            "healthy": not service.problems(view),
            "version": view.version,
            "weather": service.options.weather,
            "alerts": service.alerts(view),
        }
        return respond(request, answers.of_status(content | view.risk_as_of | view.readiness))

    @api.get("/stations", response_model=schemas.StationRows)
    def stations(request: Request, query: RiskHours) -> Response:
        """Every station as it is now, with its risk of running empty or full."""
        return respond(request, service.answers.station_list(query.hours))

    @api.get("/stations.geojson", response_model=schemas.StationFeatures)
    def station_features(request: Request, query: RiskHours) -> Response:
        """The same as GeoJSON."""
        return respond(request, service.answers.station_features(query.hours), "application/geo+json")

    @api.get("/stations/{station_id:path}", response_model=schemas.StationDetail, responses={404: {}})
    async def station(request: Request, station_id: str, _: NoQuery) -> Response:
        """One station, with its risk and its trips hour by hour."""
        answer = service.answers.station(station_id)
        if answer is None:
            raise HTTPException(404, "The feed has no station with this id. /api/stations lists them.")
        return respond(request, answer)

    @api.get("/forecast", response_model=schemas.CityForecast)
    async def forecast(request: Request, _: NoQuery) -> Response:
        """The whole city's trips, hour by hour."""
        return respond(request, service.answers.city_forecast)

    @api.get("/routes", response_model=schemas.RouteList)
    async def routes(request: Request, _: NoQuery) -> Response:
        """The stops of the vans' latest plan."""
        return respond(request, service.answers.route_list)

    @api.get("/alerts", response_model=schemas.AlertList)
    async def alerts(request: Request, _: NoQuery) -> Response:
        """What needs a person."""
        answers = service.answers
        return respond(request, answers.of_status({"alerts": service.alerts(answers.view)}))

    return api
