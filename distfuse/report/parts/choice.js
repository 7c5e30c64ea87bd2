// The one station that a report has chosen. Every map, list and chart follows it, and the address remembers it.

const stationMaps = new Map();
const stationCharts = []; // each with its `menu` of stations, and the function that draws it
const positionOf = new Map((data.labels || []).map((label, station) => [label, station]));

function showMap(id, content) {
  if (!stationMaps.has(id)) stationMaps.set(id, new StationMap(element(id), (label, isFinal) => choose(label, isFinal && element(id))));
  stationMaps.get(id).show(content);
}

function addStationChart(menu, first, draw) {
  const byName = new Intl.Collator(undefined, { numeric: true }).compare;
  for (const label of [...data.labels].sort(byName)) menu.add(new Option(label, positionOf.get(label)));
  menu.value = first;
  menu.onchange = () => choose(data.labels[menu.value]);
  stationCharts.push({ menu, draw });
  drawn.push(draw());
}

// If the choice came from a part of the page, the next chart after it is brought into view.
function choose(label, from) {
  history.replaceState(null, "", `#station=${encodeURIComponent(label)}`);
  for (const map of stationMaps.values()) map.select(label);
  for (const button of document.querySelectorAll("button.station")) button.ariaPressed = button.textContent === label;
  if (!positionOf.has(label)) return [];
  const drawings = stationCharts.map(({ menu, draw }) => {
    menu.value = positionOf.get(label);
    return draw();
  });
  const menus = Array.from(document.querySelectorAll("select")).filter((menu) => stationCharts.some((own) => own.menu === menu));
  const follows = (menu) => from.compareDocumentPosition(menu) & Node.DOCUMENT_POSITION_FOLLOWING;
  if (from) (menus.find(follows) || menus.at(-1))?.closest("section").scrollIntoView({ block: "nearest" });
  return drawings;
}

function chooseFromAddress() {
  const label = new URLSearchParams(location.hash.slice(1)).get("station");
  return label === null ? [] : choose(label);
}

// Call it once the maps and the charts are there.
function startChoosing() {
  for (const cell of stationCharts.length ? document.querySelectorAll("td.text") : []) {
    const label = cell.textContent;
    if (!positionOf.has(label)) continue;
    cell.replaceChildren();
    child(cell, "button", { className: "station", textContent: label, onclick: () => choose(label, cell) });
  }
  window.addEventListener("hashchange", chooseFromAddress);
  drawn.push(...chooseFromAddress());
}

// The numbers behind a station's chart, for those who have no pointer. `columns` has a list for each heading.
function showNumbers(id, label, columns) {
  const table = element(`${id}-numbers`);
  table.replaceChildren();
  table.createCaption().textContent = label;
  const headings = table.insertRow();
  for (const textContent of Object.keys(columns)) child(headings, "th", { textContent, scope: "col" });
  const spelt = (value) => value?.toLocaleString("en", { maximumFractionDigits: 1 }) ?? "";
  Object.values(columns)[0].forEach((_, at) => {
    const row = table.insertRow();
    for (const values of Object.values(columns)) row.insertCell().textContent = spelt(values[at]);
  });
}

for (const [id, content] of Object.entries(JSON.parse(element("maps").textContent))) showMap(id, content);
