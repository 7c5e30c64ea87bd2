// Keeps the board up to date. It follows maps.js, and uses its helpers. Users' text is only ever set as text.

const POLL_MS = 2000;
const PATIENCE_MS = 8000; // for an answer
const LISTED = 40;
const STOP_KEPT_MINUTES = 10; // after its time, since the van may be late
const STOPS_IN_ALL = 15; // shared among the vans
const VAN_COLOURS = ["#009e73", "#8e44ad", "#cc79a7", "#1d2733", "#a68b00", "#00a5c4"];

const element = (id) => document.getElementById(id);
const clockOf = (time) => time.slice(11, 16); // the city's, wherever the viewer is
const nameOf = (row) => row.name || row.station_id;
const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const map = new StationMap(element("map"), choose);
const board = { status: undefined, heardAt: Date.now(), stations: [], routes: { stops: [] }, chosen: undefined };

function inWords(seconds) {
  if (seconds < 90) return counted(Math.round(seconds), "second");
  if (seconds < 2 * 3600) return counted(Math.round(seconds / 60), "minute");
  return seconds < 2 * 86400 ? counted(Math.round(seconds / 3600), "hour") : counted(Math.round(seconds / 86400), "day");
}

async function fetched(name) {
  // Built from the origin, since a password in the page's address may not be part of a request's.
  const address = new URL(`api/${name}`, location.origin + location.pathname);
  const answer = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
  if (!answer.ok) throw new Error(`${answer.status}`);
  return answer.json();
}

function choose(stationId) {
  board.chosen = map.pointedAt = stationId;
  map.select(stationId);
  for (const row of document.querySelectorAll(".row")) row.ariaPressed = row.dataset.station === stationId;
}

// Replace a list, and keep the viewer's place in it.
function refill(list, fill) {
  const { scrollTop } = list;
  const focused = list.contains(document.activeElement) && document.activeElement.dataset.station;
  list.replaceChildren();
  fill();
  list.scrollTop = scrollTop;
  Array.from(list.querySelectorAll(".row")).find((row) => row.dataset.station === focused)?.focus({ preventScroll: true });
}

function addRow(list, station, headline, detail, className = "") {
  const row = child(child(list, "li"), "button", { className: "row", onclick: () => choose(station.station_id) });
  row.dataset.station = station.station_id;
  row.ariaPressed = station.station_id === board.chosen;
  child(row, "span", { textContent: nameOf(station) });
  child(row, "b", { textContent: headline, className });
  child(row, "small", { textContent: detail });
}

const isOutNow = (station) => station.runs_out && Date.parse(station.runs_out_by) <= Date.parse(board.asOf);

function stockOf({ bikes, ebikes, docks }) {
  const electric = ebikes ? ` (${ebikes} electric)` : "";
  return `${counted(bikes, "bicycle")}${electric}${docks === null ? "" : `, ${counted(docks, "free dock")}`}`;
}

function lookOf(station) {
  if (station.renting === false) return { tip: "Not renting" };
  const { empty_by: empty, full_by: full, risk_time: time, runs_out: side } = station;
  const risk = time ? `\nBy ${clockOf(time)}: empty ${percent(empty)}, full ${percent(full)}` : "";
  const colour = isOutNow(station) ? riskColour(side === "empty", side === "full") : riskColour(empty ?? 0, full ?? 0);
  return { colour, isSquare: isOutNow(station), tip: stockOf(station) + risk };
}

function showMap(vans) {
  const places = board.stations.map((own) => ({ key: own.station_id, label: nameOf(own), lat: own.lat, lon: own.lon, ...lookOf(own) }));
  const time = board.stations.find((station) => station.risk_time)?.risk_time;
  const title = `Squares are empty or full now.${time ? ` Chance by ${clockOf(time)}:` : ""}`;
  map.show({ places, lines: vans.map(({ colour, stops }) => ({ colour, places: stops })), legend: { ...RISK_LEGEND, title } });
}

// Those that are about to run out come first, since a van can still help them in time.
function showStations() {
  const chance = (station) => station[`${station.runs_out}_by`] ?? 0;
  const time = (station) => Date.parse(station.runs_out_by);
  const group = (station) => (isOutNow(station) ? 1 : time(station) <= Date.parse(station.risk_time) ? 0 : 2);
  const listed = board.stations.filter((station) => station.runs_out);
  listed.sort((one, other) => group(one) - group(other) || time(one) - time(other) || chance(other) - chance(one));
  refill(element("next"), () => {
    for (const station of listed.slice(0, LISTED)) {
      const when = isOutNow(station) ? "now" : `by ${clockOf(station.runs_out_by)}`;
      addRow(element("next"), station, `${station.runs_out} ${when}`, stockOf(station), station.runs_out);
    }
    if (!listed.length) child(element("next"), "li", { textContent: board.status.waiting ? "None is empty or full now." : "None is likely to." });
  });
  const now = (side) => listed.filter((station) => isOutNow(station) && station.runs_out === side).length;
  const soon = board.status.waiting ? "" : `, ${listed.filter((station) => group(station) === 0).length} about to run out`;
  element("totals").textContent = `${counted(board.stations.length, "station")}: ${now("empty")} empty, ${now("full")} full${soon}`;
}

// The address names a driver's van, so that a link or a reload keeps it.
const ownVan = () => new URLSearchParams(location.hash.slice(1)).get("van") || "";

function vansToShow() {
  const names = [...new Set(board.routes.stops.map((stop) => String(stop.van)))];
  const menu = element("van");
  const choices = [...new Set(["", ...names, ownVan()])];
  if (choices.join("\n") !== Array.from(menu.options, (option) => option.value).join("\n") || !menu.length) {
    menu.replaceChildren(...choices.map((name) => new Option(name ? `Van ${name}` : "every van", name)));
  }
  menu.value = ownVan();
  const since = Date.parse(board.status.now) - 60000 * STOP_KEPT_MINUTES;
  const shown = ownVan() ? [ownVan()] : names;
  const most = ownVan() ? Infinity : Math.max(2, Math.floor(STOPS_IN_ALL / shown.length));
  return shown.map((name) => {
    const stops = board.routes.stops.filter((stop) => String(stop.van) === name && Date.parse(stop.arrival) >= since);
    return { name, colour: VAN_COLOURS[names.indexOf(name) % VAN_COLOURS.length], stops: stops.slice(0, most) };
  });
}

function showVans(vans) {
  const list = element("vans");
  element("vans-part").hidden = !board.routes.as_of;
  refill(list, () => {
    for (const { name, colour, stops } of vans) {
      child(list, "h3", { textContent: `Van ${name}` }).style.borderColor = colour;
      const rows = child(list, "ol");
      for (const stop of stops) {
        const order = stop.bring ? `leave ${stop.bring}` : `pick up ${stop.take}`;
        addRow(rows, stop, order, `Stop ${stop.stop} at ${clockOf(stop.arrival)}, then ${stop.load} on board`);
      }
      if (!stops.length) child(rows, "li", { textContent: "No more stops." });
    }
    if (!vans.length) child(list, "p", { textContent: "Nothing is worth a drive." });
  });
}

function showAll() {
  const vans = vansToShow();
  showMap(vans);
  showStations();
  showVans(vans);
}

function showStatus() {
  const { as_of: time, age_seconds: age, risk_as_of: riskTime, now, waiting, alerts, simulated, weather } = board.status;
  const risk = riskTime ? `, and the risk ${inWords(Math.max(Date.parse(now) - Date.parse(riskTime), 0) / 1000)}` : "";
  element("age").textContent = time ? `${clockOf(time)}. The status is ${inWords(age)} old${risk}.` : "There is no status yet.";
  Object.assign(element("waiting"), { textContent: waiting, hidden: !waiting });
  element("simulated").hidden = !simulated;
  element("weather").hidden = !weather;
  refill(element("alerts"), () => alerts.forEach(({ message }) => child(element("alerts"), "li", { textContent: message })));
}

function alarmOf({ healthy, alerts, age_seconds: age }) {
  if (alerts.some(({ code }) => code === "old_status")) {
    return age === null ? "The feed is not answering." : `The feed is gone. These stations are as they were ${inWords(age)} ago.`;
  }
  if (alerts.some(({ code }) => code === "frozen_status")) return "The feed seems frozen: no station changes.";
  return healthy ? "" : "The updates keep failing. The risk and the routes are old.";
}

function soundAlarm(textContent) {
  if (element("alarm").textContent !== textContent) Object.assign(element("alarm"), { textContent, hidden: !textContent });
  document.title = textContent ? "⚠ Stations now" : "Stations now";
}

async function renew() {
  try {
    const status = await fetched("status");
    const isNew = status.version !== board.status?.version;
    if (isNew) {
      const [list, routes] = await Promise.all([fetched("stations"), fetched("routes")]);
      Object.assign(board, { stations: list.stations, asOf: list.as_of, routes });
    }
    Object.assign(board, { status, heardAt: Date.now() });
    if (isNew) showAll();
    showStatus();
    soundAlarm(alarmOf(status));
  } catch {
    const silence = inWords((Date.now() - board.heardAt) / 1000);
    element("age").textContent = board.asOf ? `The last status is from ${clockOf(board.asOf)}.` : "";
    soundAlarm(`The server is gone. It has not answered for ${silence}, so this board is out of date.`);
  }
  setTimeout(renew, POLL_MS);
}

element("van").onchange = ({ target }) => (location.hash = target.value && `van=${encodeURIComponent(target.value)}`);
window.addEventListener("hashchange", () => board.status && showAll());
renew();
