// Maps of stations, with a scale, zoom, names, a search, and a street map that is fetched only if it is switched on.
// Places are in Web Mercator, as shares of the world's width: x from the date line, and y from the top downwards.

const EQUATOR_METRES = 40075017;
const TILE_PIXELS = 256;
const DEEPEST_TILES = 19;
const CROWDED = 100; // with more stations in view, names would hide them, so only a few are shown
const FEW_NAMES = narrow ? 4 : 8;
const tileAddress = (zoom, x, y) => `https://tile.openstreetmap.org/${zoom}/${x}/${y}.png`;
const eastOf = (lon) => lon / 360 + 0.5;
const southOf = (lat) => 0.5 - Math.asinh(Math.tan((Math.max(-85, Math.min(85, lat)) * Math.PI) / 180)) / (2 * Math.PI);
const decoded = (label) => label.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
const stationMaps = new Map();

function child(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class StationMap {
  constructor(id, traces) {
    this.plot = element(id);
    this.places = traces.flatMap((trace) => trace.text.map((label, at) => ({ label, x: eastOf(trace.lon[at]), y: southOf(trace.lat[at]) })));
    this.found = [];
    const controls = Object.assign(document.createElement("div"), { className: "map-controls" });
    const frame = Object.assign(document.createElement("div"), { className: "map-frame" });
    this.plot.before(controls, frame);
    this.tiles = child(frame, "div", { className: "tiles" });
    frame.append(this.plot);
    this.scale = child(frame, "div", { className: "scale" });
    this.credit = child(frame, "div", { className: "credit", hidden: true });
    child(this.credit, "a", { href: "https://www.openstreetmap.org/copyright", textContent: "© OpenStreetMap contributors" });
    this.failure = child(this.credit, "span", { hidden: true, textContent: " The street map could not be loaded." });

    const search = child(controls, "input", { type: "search", id: `${id}-search`, placeholder: "Find a station", ariaLabel: "Find a station" });
    search.oninput = () => this.find(search.value.trim().toLowerCase());
    child(controls, "button", { textContent: "+", ariaLabel: "Zoom in", id: `${id}-in`, onclick: () => this.zoom(0.5) });
    child(controls, "button", { textContent: "−", ariaLabel: "Zoom out", onclick: () => this.zoom(2) });
    child(controls, "button", { textContent: "All", ariaLabel: "Show every station", onclick: () => this.draw(this.around(this.places)) });
    const label = child(controls, "label", { title: "This asks OpenStreetMap for the tiles of the area in view." });
    this.streets = child(label, "input", { type: "checkbox", id: `${id}-streets`, autocomplete: "off", onchange: () => this.decorate() });
    label.append(" Street map (online)");
  }

  // The smallest view that holds these places, and is at least about 600 m across.
  around(places) {
    const span = (axis) => {
      const values = places.map((place) => place[axis]), low = Math.min(...values), high = Math.max(...values);
      return [(low + high) / 2, Math.max(0.56 * (high - low), 1e-5)];
    };
    const [[x, across], [y, down]] = [span("x"), span("y")];
    return { x: [x - across, x + across], y: [y + down, y - down] };
  }

  get view() {
    const { xaxis, yaxis } = this.plot._fullLayout;
    return { x: [...xaxis.range], y: [...yaxis.range] };
  }

  zoom(factor) {
    const scaled = ([first, last]) => [-1, 1].map((side) => (first + last + side * factor * (last - first)) / 2);
    return this.draw({ x: scaled(this.view.x), y: scaled(this.view.y) });
  }

  find(text) {
    this.found = text ? this.places.filter((place) => decoded(place.label).toLowerCase().includes(text)) : [];
    return this.draw(this.around(this.found.length ? this.found : this.places));
  }

  // As many names as do not cover one another, those that were searched for first.
  namesInView() {
    const { xaxis, yaxis } = this.plot._fullLayout, named = [];
    // Tables often list stations from one side to the other, so their order is mixed to spread the names.
    const mixed = this.places.map((place, at) => [(at * 0.618) % 1, place]).sort(([a], [b]) => a - b).map(([, place]) => place);
    const seen = [...this.found, ...mixed].map((place) => ({ ...place, left: xaxis.l2p(place.x), top: yaxis.l2p(place.y) }));
    const inView = seen.filter(({ left, top }) => left > 0 && left < xaxis._length && top > 20 && top < yaxis._length);
    const most = inView.length > CROWDED ? FEW_NAMES : CROWDED;
    for (const { label, ...rest } of inView) {
      const place = { ...rest, label: label.replace(/ \([^()]*\)$/, "") }; // without the id
      const half = 3 * decoded(place.label).length;
      const fits = place.left > half && place.left < xaxis._length - half;
      const covers = (other) => Math.abs(other.top - place.top) < 24 && Math.abs(other.left - place.left) < half + other.half + 8;
      if (fits && named.length < most && !named.some(covers)) named.push({ ...place, half });
    }
    return named;
  }

  async draw(view, traces = this.traces) {
    const isNew = !this.traces;
    this.traces = traces;
    const ring = { symbol: "circle-open", size: 22, color: "#d55e00", line: { width: 2 } };
    const shown = [
      ...traces.map(({ lon, lat, ...trace }) => ({ mode: "markers", ...trace, x: lon.map(eastOf), y: lat.map(southOf) })),
      { x: this.found.map((place) => place.x), y: this.found.map((place) => place.y), mode: "markers", marker: ring, hoverinfo: "skip" },
    ];
    const layout = {
      template, height: narrow ? 380 : 520, hovermode: "closest", showlegend: false, dragmode: "pan",
      margin: { l: 0, r: 0, t: 0, b: 0 }, paper_bgcolor: "rgba(0,0,0,0)", plot_bgcolor: "rgba(0,0,0,0)",
      xaxis: { visible: false, range: view.x }, yaxis: { visible: false, range: view.y, scaleanchor: "x" },
    };
    await Plotly.react(this.plot, shown, layout, { ...config, displayModeBar: false, doubleClick: false });
    if (isNew) this.plot.on("plotly_relayout", (change) => "annotations" in change || this.decorate());
    await this.decorate();
    return this.plot;
  }

  decorate() {
    const { xaxis } = this.plot._fullLayout, { x, y } = this.view, pixels = xaxis._length / (x[1] - x[0]);
    const metresInPixel = EQUATOR_METRES / Math.cosh(Math.PI * (1 - y[0] - y[1])) / pixels;
    const power = 10 ** Math.floor(Math.log10(120 * metresInPixel));
    const metres = power * [5, 2, 1].find((step) => step * power <= 120 * metresInPixel);
    this.scale.textContent = metres < 1000 ? `${metres} m` : `${metres / 1000} km`;
    this.scale.style.width = `${metres / metresInPixel}px`;
    this.layTiles(pixels);
    const font = { size: 11 }, style = { showarrow: false, yshift: 13, font, bgcolor: "rgba(255,255,255,0.7)" };
    return Plotly.relayout(this.plot, { annotations: this.namesInView().map(({ x, y, label }) => ({ x, y, text: label, ...style })) });
  }

  layTiles(pixels) {
    const { xaxis, yaxis } = this.plot._fullLayout, { x, y } = this.view;
    this.tiles.replaceChildren();
    this.credit.hidden = !this.streets.checked;
    if (!this.streets.checked) return;
    Object.assign(this.tiles.style, { left: `${xaxis._offset}px`, top: `${yaxis._offset}px`, width: `${xaxis._length}px`, height: `${yaxis._length}px` });
    const zoom = Math.max(0, Math.min(DEEPEST_TILES, Math.round(Math.log2(pixels / TILE_PIXELS)))), count = 2 ** zoom;
    const between = (low, high) => {
      const first = Math.max(Math.floor(low * count), 0), last = Math.min(Math.floor(high * count), count - 1);
      return Array.from({ length: Math.max(last - first + 1, 0) }, (_, at) => first + at);
    };
    for (const column of between(x[0], x[1])) {
      for (const row of between(y[1], y[0])) {
        const told = (failed) => () => (this.failure.hidden = !failed);
        const tile = child(this.tiles, "img", { alt: "", onload: told(false), onerror: told(true), src: tileAddress(zoom, column, row) });
        Object.assign(tile.style, { left: `${xaxis.l2p(column / count)}px`, top: `${yaxis.l2p(row / count)}px`, width: `${pixels / count}px` });
      }
    }
  }
}

// The traces are Plotly's, with `lon` and `lat` for x and y. A map that is shown again keeps its view.
function showMap(id, traces) {
  if (stationMaps.has(id)) return stationMaps.get(id).draw(stationMaps.get(id).view, traces);
  const map = new StationMap(id, traces);
  stationMaps.set(id, map);
  return map.draw(map.around(map.places), traces);
}

drawn.push(...Object.entries(JSON.parse(element("maps").textContent)).map(([id, traces]) => showMap(id, traces)));
