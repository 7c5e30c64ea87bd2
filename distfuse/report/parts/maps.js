// Maps of stations, for the reports and the board. They have a scale, zoom, names, a search, and a street map that is
// fetched only if it is switched on. They need no library, so that the board stays small.
// Places are in Web Mercator, as shares of the world's width: x from the date line, and y from the top downwards.

const EQUATOR_METRES = 40075017;
const TILE_PIXELS = 256;
const DEEPEST_TILES = 19;
const CROWDED = 60; // with more stations in view, names would hide them, so only a few are shown
const REACH_PIXELS = 20; // from which a pointer or a finger means a station
const MOST_MATCHES = 6;
const RISK_COLOURS = [[-1, "#b2350a"], [-0.4, "#f5a25d"], [0, "#f7f7f7"], [0.4, "#7db4dc"], [1, "#12467f"]];
const RISK_LEGEND = { colours: RISK_COLOURS, ticks: [[-1, "100% empty"], [0, "0%"], [1, "100% full"]] };
// Letters that Unicode does not take apart into a plain one and an accent.
const PLAIN_LETTERS = { ø: "o", æ: "ae", œ: "oe", ß: "ss", ł: "l", đ: "d", ð: "d", þ: "th", ı: "i" };

const tileAddress = (zoom, x, y) => `https://tile.openstreetmap.org/${zoom}/${x}/${y}.png`;
const eastOf = (lon) => lon / 360 + 0.5;
const southOf = (lat) => 0.5 - Math.asinh(Math.tan((Math.max(-85, Math.min(85, lat)) * Math.PI) / 180)) / (2 * Math.PI);
const percent = (chance) => `${Math.round(100 * chance)}%`;
const riskColour = (empty, full) => colourAt(RISK_COLOURS, empty >= full ? -empty : full);

function withoutAccents(text) {
  const letters = text.toLowerCase().normalize("NFD").replace(/\p{M}/gu, "");
  return Array.from(letters, (letter) => PLAIN_LETTERS[letter] || letter).join("");
}

function child(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function shape(parent, tag, attributes, text = "") {
  const own = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) own.setAttribute(name, value);
  own.textContent = text;
  return own;
}

// `colours` is a list of ascending values, each with its colour as #rrggbb.
function colourAt(colours, value) {
  const next = colours.findIndex(([at], position) => at >= value || position === colours.length - 1) || 1;
  const [[low, before], [high, after]] = colours.slice(next - 1, next + 1);
  const share = Math.max(0, Math.min(1, (value - low) / (high - low) || 0));
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mixed = [1, 3, 5].map((at) => Math.round((1 - share) * channel(before, at) + share * channel(after, at)));
  return `rgb(${mixed})`;
}

class StationMap {
  // `onChoose` is called with a place's key, and with whether the user has finished choosing.
  constructor(container, onChoose = () => {}) {
    Object.assign(this, { container, onChoose, places: [], lines: [], found: [] });
    container.classList.add("map");
    this.addControls(child(container, "div", { className: "map-controls" }));
    this.frame = child(container, "div", { className: "map-frame" });
    this.picture = shape(this.frame, "svg", { role: "img", "aria-label": "A map of the stations" });
    this.tiles = shape(this.picture, "g", { class: "tiles" });
    this.marks = shape(this.picture, "g", {});
    this.tip = child(this.frame, "div", { className: "tip", hidden: true });
    this.credit = child(this.frame, "div", { className: "credit", hidden: true });
    child(this.credit, "a", { href: "https://www.openstreetmap.org/copyright", textContent: "© OpenStreetMap contributors" });
    this.failure = child(this.credit, "span", { hidden: true, textContent: " The street map could not be loaded." });
    this.legend = child(container, "div", { className: "legend" });
    this.followMouse();
    this.followFingers();
    new ResizeObserver(() => this.draw()).observe(this.frame);
  }

  addControls(controls) {
    const { id } = this.container;
    const words = "Find a station";
    this.search = child(controls, "input", { type: "search", id: `${id}-search`, placeholder: words, ariaLabel: words, autocomplete: "off" });
    this.search.oninput = () => this.find();
    this.search.onkeydown = (event) => {
      if (event.key === "Enter" && this.found.length) this.choose(this.found[0], true);
    };
    child(controls, "button", { textContent: "+", ariaLabel: "Zoom in", id: `${id}-in`, onclick: () => this.zoom(2) });
    child(controls, "button", { textContent: "−", ariaLabel: "Zoom out", onclick: () => this.zoom(0.5) });
    child(controls, "button", { textContent: "All", ariaLabel: "Show every station", onclick: () => this.fit(this.places) });
    const label = child(controls, "label", { title: "This asks OpenStreetMap for the tiles of the area in view." });
    this.streets = child(label, "input", { type: "checkbox", id: `${id}-streets`, autocomplete: "off", onchange: () => this.draw() });
    label.append(" Street map (online)");
    this.matches = child(controls, "output", { className: "matches" });
  }

  // A place has `label`, `lat`, `lon` and `colour`, and may have `key`, `tip` and `isSquare`. Without a colour it is a
  // cross. A line has `colour`, and `places` with `lat` and `lon`. The view and the chosen station stay as they are.
  show({ places, lines = [], legend = null }) {
    const projected = (list) =>
      list.filter(({ lat, lon }) => lat !== null && lon !== null).map((own) => ({ ...own, x: eastOf(own.lon), y: southOf(own.lat) }));
    this.places = projected(places).map((place) => ({ key: place.label, ...place }));
    this.lines = lines.map((line) => ({ ...line, places: projected(line.places) }));
    this.drawLegend(legend);
    this.draw();
  }

  select(key) {
    this.selected = key;
    if (this.pointedAt !== key) this.pointedAt = undefined;
    const place = this.places.find((own) => own.key === key);
    if (place && this.view && !this.isInView(this.pixelOf(place))) this.moveTo({ ...this.view, x: place.x, y: place.y });
    else this.draw();
  }

  choose(place, isFinal) {
    this.pointedAt = place.key;
    this.select(place.key);
    this.onChoose(place.key, isFinal);
  }

  find() {
    const text = withoutAccents(this.search.value.trim());
    const matching = this.places.filter((place) => text && withoutAccents(place.label).includes(text));
    this.found = [...new Map(matching.map((place) => [place.key, place])).values()];
    this.found.sort((one, other) => one.label.localeCompare(other.label));
    const count = this.found.length;
    this.matches.textContent = text && !count ? "No station matches." : count > MOST_MATCHES ? `${count} stations match.` : "";
    for (const place of count <= MOST_MATCHES ? this.found : []) {
      child(this.matches, "button", { textContent: place.label, onclick: () => this.choose(place, true) });
    }
    if (count || !text) this.fit(count ? this.found : this.places);
    else this.draw();
    if (count === 1) this.choose(this.found[0], false);
  }

  // A view has its middle, and the `pixels` that the world's width would take.
  around(places) {
    const span = (axis) => {
      const values = places.map((place) => place[axis]);
      const [low, high] = [Math.min(...values), Math.max(...values)];
      return [(low + high) / 2, Math.max(1.14 * (high - low), 2e-5)]; // at least about 600 m
    };
    const [[x, across], [y, down]] = [span("x"), span("y")];
    return { x, y, pixels: Math.min(this.frame.clientWidth / across, this.frame.clientHeight / down) };
  }

  fit(places) {
    this.moveTo(places === this.places ? undefined : this.around(places));
  }

  // Without a view of the user's own, the map holds every station, whatever its size.
  moveTo(view) {
    this.ownView = view;
    this.draw();
  }

  // Magnify about a pixel, which then moves by `shift`.
  zoom(factor, about = { left: this.width / 2, top: this.height / 2 }, shift = { left: 0, top: 0 }) {
    if (!this.view) return;
    const { x, y, pixels: before } = this.view;
    const pixels = Math.max(TILE_PIXELS, Math.min(before * factor, TILE_PIXELS * 2 ** (DEEPEST_TILES + 1)));
    const moved = (middle, offset, by) => middle + offset / before - (offset + by) / pixels;
    this.moveTo({ x: moved(x, about.left - this.width / 2, shift.left), y: moved(y, about.top - this.height / 2, shift.top), pixels });
  }

  pixelOf({ x, y }) {
    const { view } = this;
    return { left: this.width / 2 + (x - view.x) * view.pixels, top: this.height / 2 + (y - view.y) * view.pixels };
  }

  isInView({ left, top }) {
    return left > 0 && left < this.width && top > 0 && top < this.height;
  }

  pixelUnder({ clientX, clientY }) {
    const { left, top } = this.picture.getBoundingClientRect();
    return { left: clientX - left, top: clientY - top };
  }

  placeUnder(event) {
    const pointer = this.pixelUnder(event);
    let [nearest, least] = [undefined, REACH_PIXELS];
    for (const place of this.places) {
      const { left, top } = this.pixelOf(place);
      const distance = Math.hypot(left - pointer.left, top - pointer.top);
      if (distance < least) [nearest, least] = [place, distance];
    }
    return nearest;
  }

  followMouse() {
    const { frame } = this;
    let dragged = 0; // pixels, since the button went down
    frame.onpointerdown = () => (dragged = 0);
    frame.onpointermove = (event) => {
      if (event.pointerType === "touch") return;
      if (event.buttons) {
        dragged += Math.hypot(event.movementX, event.movementY);
        this.zoom(1, undefined, { left: event.movementX, top: event.movementY });
      } else {
        this.pointedAt = this.placeUnder(event)?.key;
        this.drawTip();
      }
    };
    frame.onpointerleave = (event) => {
      if (event.pointerType !== "touch") this.pointedAt = undefined;
      this.drawTip();
    };
    frame.onclick = (event) => {
      const place = dragged < 4 ? this.placeUnder(event) : undefined;
      this.pointedAt = undefined;
      if (place) this.choose(place, true);
      else this.drawTip();
    };
    frame.onwheel = (event) => {
      const pageScrolls = document.documentElement.scrollHeight > window.innerHeight;
      if (pageScrolls && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2, this.pixelUnder(event));
    };
  }

  // One finger scrolls the page. Two move and zoom the map.
  followFingers() {
    let before;
    const follow = (event) => {
      if (event.touches.length !== 2) return (before = undefined);
      if (event.cancelable) event.preventDefault();
      const [one, other] = Array.from(event.touches, (touch) => this.pixelUnder(touch));
      const apart = Math.max(Math.hypot(one.left - other.left, one.top - other.top), 1);
      const now = { left: (one.left + other.left) / 2, top: (one.top + other.top) / 2, apart };
      if (before) this.zoom(apart / before.apart, before, { left: now.left - before.left, top: now.top - before.top });
      before = now;
    };
    for (const kind of ["touchstart", "touchmove", "touchend"]) this.frame.addEventListener(kind, follow, { passive: false });
  }

  draw() {
    [this.width, this.height] = [this.frame.clientWidth, this.frame.clientHeight];
    this.marks.replaceChildren();
    if (!this.places.length || !this.width || !this.height) return;
    this.view = this.ownView || this.around(this.places);
    this.picture.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    for (const { colour, places } of this.lines) {
      const points = places.map((place) => Object.values(this.pixelOf(place))).join(" ");
      shape(this.marks, "polyline", { points, stroke: colour });
    }
    const inView = this.places.map((place) => ({ ...place, ...this.pixelOf(place) })).filter((place) => this.isInView(place));
    const radius = Math.max(2.5, Math.min(Math.sqrt((this.width * this.height) / inView.length) / 6, this.width > 1100 ? 10 : 6.5));
    for (const place of inView) this.drawPlace(place, radius);
    this.drawNames(inView, radius);
    this.drawScale();
    this.drawTiles();
    this.drawTip();
  }

  drawPlace({ key, left, top, colour, isSquare }, radius) {
    const [x, y, side] = [left - radius, top - radius, 2 * radius];
    if (!colour) shape(this.marks, "path", { class: "point", d: `M${x},${y}l${side},${side}m0,${-side}l${-side},${side}` });
    else if (isSquare) shape(this.marks, "rect", { class: "point", x, y, width: side, height: side, fill: colour });
    else shape(this.marks, "circle", { class: "point", cx: left, cy: top, r: radius, fill: colour });
    const ring = key === this.selected ? "chosen" : this.found.some((place) => place.key === key) && "found";
    if (ring) shape(this.marks, "circle", { class: `ring ${ring}`, cx: left, cy: top, r: radius + 5 });
  }

  // As many names as do not cover one another, those that were chosen or searched for first.
  drawNames(inView, radius) {
    const wanted = new Set([this.selected, ...this.found.map((place) => place.key)]);
    // Tables often list stations from one side to the other, so their order is mixed to spread the names.
    const ranked = inView.map((place, at) => ({ ...place, rank: ((at * 0.618) % 1) - wanted.has(place.key) }));
    const most = inView.length > CROWDED ? this.width / 120 : CROWDED;
    const named = [];
    for (const { label, left, top } of ranked.sort((one, other) => one.rank - other.rank)) {
      const name = label.replace(/ \([^()]*\)$/, ""); // without the id
      const half = 3 * name.length;
      const fits = left > half && left < this.width - half && top > 24;
      const covers = (other) => Math.abs(other.top - top) < 24 && Math.abs(other.left - left) < half + other.half + 8;
      if (!fits || named.length >= most || named.some(covers)) continue;
      named.push({ left, top, half });
      shape(this.marks, "text", { class: "name", x: left, y: top - radius - 7 }, name);
    }
  }

  drawScale() {
    const metresInPixel = EQUATOR_METRES / Math.cosh(Math.PI * (1 - 2 * this.view.y)) / this.view.pixels;
    const power = 10 ** Math.floor(Math.log10(120 * metresInPixel));
    const metres = power * [5, 2, 1].find((step) => step * power <= 120 * metresInPixel);
    const bottom = this.height - 8;
    shape(this.marks, "path", { class: "scale", d: `M10,${bottom - 6}v6h${metres / metresInPixel}v-6` });
    shape(this.marks, "text", { class: "distance", x: 14, y: bottom - 4 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`);
  }

  // A tile that stays in view is only moved, so it is not fetched again.
  drawTiles() {
    const earlier = new Map(Array.from(this.tiles.children, (tile) => [tile.getAttribute("href"), tile]));
    const { x, y, pixels } = this.view;
    const zoom = Math.max(0, Math.min(DEEPEST_TILES, Math.round(Math.log2(pixels / TILE_PIXELS))));
    const count = 2 ** zoom;
    const inView = (middle, length) => {
      const first = Math.max(Math.floor((middle - length / 2 / pixels) * count), 0);
      const last = Math.min(Math.floor((middle + length / 2 / pixels) * count), count - 1);
      return Array.from({ length: Math.max(last - first + 1, 0) }, (_, at) => first + at);
    };
    this.credit.hidden = !this.streets.checked;
    for (const column of this.streets.checked ? inView(x, this.width) : []) {
      for (const row of inView(y, this.height)) {
        const href = tileAddress(zoom, column, row);
        const tile = earlier.get(href) || shape(this.tiles, "image", { href });
        earlier.delete(href);
        tile.onload = tile.onerror = (event) => (this.failure.hidden = event.type === "load");
        const { left, top } = this.pixelOf({ x: column / count, y: row / count });
        const box = { x: left, y: top, width: pixels / count, height: pixels / count };
        for (const [name, value] of Object.entries(box)) tile.setAttribute(name, value);
      }
    }
    for (const tile of earlier.values()) tile.remove();
  }

  drawTip() {
    const place = this.places.find((own) => own.key === this.pointedAt);
    this.tip.hidden = !place || !this.isInView(this.pixelOf(place));
    if (this.tip.hidden) return;
    const { left, top } = this.pixelOf(place);
    this.tip.textContent = [place.label, place.tip].filter(Boolean).join("\n");
    const [width, height] = [this.tip.offsetWidth, this.tip.offsetHeight];
    this.tip.style.left = `${Math.max(0, Math.min(left - width / 2, this.width - width))}px`;
    this.tip.style.top = `${top + height + 16 < this.height ? top + 16 : top - height - 16}px`;
  }

  // A legend has `colours` as for `colourAt`, `ticks` of values with their words, and may have a `title`.
  drawLegend(legend) {
    this.legend.replaceChildren();
    if (!legend) return;
    const { title, colours, ticks } = legend;
    const position = (value) => (value - colours[0][0]) / (colours.at(-1)[0] - colours[0][0]);
    if (title) child(this.legend, "span", { textContent: title });
    const bar = child(this.legend, "div", { className: "bar" });
    bar.style.background = `linear-gradient(to right, ${colours.map(([value, colour]) => `${colour} ${percent(position(value))}`)})`;
    for (const [value, textContent] of ticks.filter(([own]) => position(own) >= 0 && position(own) <= 1)) {
      const share = percent(position(value));
      Object.assign(child(bar, "span", { textContent }).style, { left: share, transform: `translateX(-${share})` });
    }
  }
}
