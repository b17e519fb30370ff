// The grants, and the unserved with their reasons.

import { byId, html, mark, percent, setText, syncChildren } from "./dom.js";

const decimal = (value) => value?.toFixed(1).replace("-", "−") ?? "";

function nameButton(button, name, selects, chosen) {
  setText(button, name);
  button.title = name;
  button.disabled = selects === undefined;
  button.setAttribute("aria-pressed", !button.disabled && selects === chosen);
}

function createGrantRow() {
  const number = () => html("td", "number");
  const names = [html("td", "", html("i", "key")), html("td", "", html("button", "name"))];
  return html("tr", "", ...names, number(), number(), html("td"), number(), number(), number());
}

function promiseOf({ sequence, method, guarantee }) {
  if (!sequence) return "No schedule yet: POST /schedule makes one.";
  if (!guarantee) return `${method} gives no guarantee.`;
  return `${method}: for independent samples, every link's outage is within ${percent(guarantee.outage)}, ` +
    `with ${percent(guarantee.confidence)} confidence.`;
}

export function drawTables(schedule, chosen) {
  setText(byId("promise"), promiseOf(schedule));
  const grants = schedule.grants.toSorted((a, b) => a.rb - b.rb);
  syncChildren(byId("grants"), grants, (grant) => String(grant.rb), createGrantRow, (row, grant) => {
    const [block, name, ...cells] = row.children;
    const vue = grant.vues[0] ?? {};
    mark(row, { rb: grant.rb, selects: vue.vue }, chosen);
    setText(block.firstChild, String(grant.rb));
    nameButton(name.firstChild, vue.vue ?? "–", vue.vue, chosen);
    const cueNumbers = [grant.cue_power_dbm, grant.cue_sinr_db, grant.capacity_bps / 1e6];
    const texts = [decimal(vue.power_dbm), decimal(vue.margin_db), grant.cue, ...cueNumbers.map(decimal)];
    texts.forEach((text, n) => setText(cells[n], text));
  });

  const { unserved } = schedule;
  const note = unserved.length ? `${unserved.length} must stay silent in this schedule.` : "Every vehicle has a grant.";
  setText(byId("unserved-note"), schedule.sequence ? note : "");
  const createItem = () => html("li", "", html("button", "name"), html("b"), html("small"));
  syncChildren(byId("unserved"), unserved, (entry) => entry.ue, createItem, (item, { ue, reason, detail }) => {
    const [name, why, more] = item.children;
    const selects = reason === "cue_below_threshold" ? undefined : ue;
    mark(item, { selects }, chosen);
    nameButton(name, ue, selects, chosen);
    setText(why, reason.replaceAll("_", " "));
    setText(more, detail);
  });
}
