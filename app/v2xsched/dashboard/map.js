// The cell from above or, where no vehicle reports a position, the pairing as a diagram.

import { byId, html, mark, setText, svg, syncChildren } from "./dom.js";
import { axes, line, plotArea, roundedRange } from "./plot.js";

const LABELS = { xLabel: "East of the gNB (m)", yLabel: "North of the gNB (m)" };
const CROWD = 60;

function vehiclesOf(state, schedule) {
  const shares = new Map();
  for (const grant of schedule.grants) {
    shares.set(grant.cue, { rb: grant.rb, selects: grant.vues[0]?.vue });
    for (const { vue } of grant.vues) shares.set(vue, { rb: grant.rb });
  }
  const unserved = new Set(schedule.unserved.map((entry) => entry.ue));
  const describe = (id, role, { position_m: at, receiver_position_m: receiver }) => ({
    id, role, at, receiver,
    unserved: unserved.has(id),
    ...shares.get(id),
    ...(role === "vue" && { selects: id }),
  });
  return [
    ...state.vues.map((vue) => describe(vue.vue, "vue", vue)),
    ...state.cues.map((cue) => describe(cue.cue, "cue", cue)),
  ];
}

// A vehicle that is not in the latest schedule yet has neither a block nor a cross.
const badge = (vehicle) => (vehicle.unserved ? "×" : String(vehicle.rb ?? ""));
const isIdle = (vehicle) => vehicle.rb === undefined;

export class CellMap {
  #ranges = null;
  #frame = svg("g");
  #vehicles = svg("g");
  #mast = svg("g");

  constructor() {
    byId("map").replaceChildren(this.#frame, this.#vehicles, this.#mast);
  }

  draw(state, schedule, chosen) {
    const vehicles = vehiclesOf(state, schedule);
    const placed = vehicles.filter((vehicle) => vehicle.at);
    byId("map").toggleAttribute("hidden", !placed.length);
    byId("diagram").hidden = placed.length > 0;
    if (!placed.length) {
      setText(byId("map-note"), "Report position_m to see a map.");
      return drawDiagram(vehicles, chosen);
    }
    const { stretch, ...ranges } = this.#fit(placed);
    const { x, y, frame, top, bottom } = axes(byId("map"), { ...ranges, ...LABELS });
    this.#mast.replaceChildren(...mast(x(0), y(0), ranges.yRange, top, bottom));
    const toPixels = ([east, north]) => [x(east), y(north)];
    const ends = placed.filter((vehicle) => chosen !== undefined && vehicle.selects === chosen);
    if (ends.length === 2) {
      frame.append(svg("path", { class: "reference", d: line(ends.map((end) => toPixels(end.receiver ?? end.at))) }));
    }
    this.#frame.replaceChildren(frame);
    this.#vehicles.classList.toggle("crowded", placed.length > CROWD || byId("map").clientWidth < 500);
    const keyOf = (vehicle) => `${vehicle.role} ${vehicle.id}`;
    const chosenOnTop = [...placed.filter((vehicle) => !ends.includes(vehicle)), ...ends];
    syncChildren(this.#vehicles, chosenOnTop, keyOf, createMarker, (node, vehicle) => {
      moveMarker(node, vehicle, toPixels);
      mark(node, vehicle, chosen);
    });
    const notes = [
      ends.length === 2 && "Dashed: the chosen pair's interference.",
      stretch > 1.2 && `North is stretched ${stretch.toFixed(0)}×.`,
      placed.length < vehicles.length && `${vehicles.length - placed.length} have no position.`,
    ];
    setText(byId("map-note"), notes.filter(Boolean).join(" "));
  }

  // The view grows with the traffic, and shrinks only when it has become far too large.
  #fit(placed) {
    const points = placed.flatMap((vehicle) => [vehicle.at, vehicle.receiver ?? vehicle.at]);
    this.#ranges = [0, 1].map((axis) => {
      const values = [...points.map((point) => point[axis]), ...(axis ? [] : [0])];
      const spread = Math.max(Math.max(...values) - Math.min(...values), 20);
      const [low, high] = roundedRange(values, 10 ** Math.floor(Math.log10(spread / 12)));
      const old = this.#ranges?.[axis];
      const keep = old && old[1] - old[0] < 3 * (high - low);
      return keep ? [Math.min(old[0], low), Math.max(old[1], high)] : [low, high];
    });
    const { left, right, top, bottom } = plotArea(byId("map"), LABELS);
    const pixels = [right - left, bottom - top];
    const metresPerPixel = this.#ranges.map(([low, high], axis) => (high - low) / pixels[axis]);
    // Shapes stay true, except on a long road, whose lanes would merge into one line.
    const isRoad = metresPerPixel[0] > 3 * metresPerPixel[1];
    const shown = this.#ranges.map(([low, high]) => (isRoad ? [low, high] : [Math.min(low, 0), Math.max(high, 0)]));
    if (!isRoad) metresPerPixel.fill(Math.max(...shown.map(([low, high], axis) => (high - low) / pixels[axis])));
    const [xRange, yRange] = shown.map(([low, high], axis) => {
      const reach = (isRoad && axis ? 0.6 : 0.53) * pixels[axis] * metresPerPixel[axis];
      return [(low + high) / 2 - reach, (low + high) / 2 + reach];
    });
    return { xRange, yRange, stretch: metresPerPixel[0] / metresPerPixel[1] };
  }
}

// Beside a stretched road the gNB is out of view, so it stands at the edge with its distance.
function mast(x, trueY, [south, north], top, bottom) {
  const y = Math.min(Math.max(trueY, top + 12), bottom - 8);
  const away = south > 0 ? `, ${Math.round(south)} m further south` : north < 0 ? `, ${Math.round(-north)} m further north` : "";
  return [
    svg("path", { class: "mast", d: `M${x} ${y - 11}l8 18h-16z` }),
    svg("text", { class: "label", x: x + 12, y: y + 4 }, `gNB${away}`),
  ];
}

function createMarker({ id, role }) {
  const body = role === "cue" ? svg("rect", { x: -9, y: -9, width: 18, height: 18, rx: 3 }) : svg("circle", { r: 9.5 });
  body.classList.add("body");
  return svg("g", { class: "vehicle" }, svg("path", { class: "link" }), body, svg("text"), svg("title", {}, id));
}

function moveMarker(node, vehicle, toPixels) {
  const [link, , label] = node.children;
  const [x, y] = toPixels(vehicle.at);
  node.style.transform = `translate(${x}px, ${y}px)`;
  node.classList.toggle("unserved", isIdle(vehicle));
  setText(label, badge(vehicle));
  if (vehicle.receiver) {
    const [endX, endY] = toPixels(vehicle.receiver);
    const tip = [endX - x, endY - y];
    const angle = Math.atan2(tip[1], tip[0]);
    const barb = (turn) => [tip[0] - 7 * Math.cos(angle + turn), tip[1] - 7 * Math.sin(angle + turn)];
    link.setAttribute("d", line([[0, 0], tip]) + line([barb(0.5), tip, barb(-0.5)]));
  }
}

function drawDiagram(vehicles, chosen) {
  const sharers = (cue) => vehicles.filter((each) => each.role === "vue" && each.rb === cue.rb);
  const blocks = vehicles.filter((each) => each.role === "cue" && !isIdle(each)).sort((a, b) => a.rb - b.rb);
  const tiles = [...blocks.map((cue) => [cue, ...sharers(cue)]), ...vehicles.filter(isIdle).map((each) => [each])];
  const row = (each) => html("span", "", html("i", `key ${each.role}${isIdle(each) ? " unserved" : ""}`, badge(each)), each.id);
  syncChildren(byId("diagram"), tiles, ([first]) => first.id, () => html("button", "tile"), (node, members) => {
    const signature = JSON.stringify(members.map((each) => [each.id, badge(each)]));
    if (node.dataset.signature !== signature) node.replaceChildren(...members.map(row));
    node.dataset.signature = signature;
    node.disabled = members[0].selects === undefined;
    mark(node, members[0], chosen);
  });
}
