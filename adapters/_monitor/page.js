// Asks for a frame, shows it, and only then asks again, so a slow screen never falls behind.
// Whatever comes from the log is set as text, never as markup.
"use strict";

const PAUSE_MS = 200;
const PATIENCE_MS = 10000;
const byId = (id) => document.getElementById(id);
const view = new URLSearchParams(location.search);
const parts = new Map(); // The plots' named models.
const shown = new Map();
let paused = false;
let answeredAt = null;

// Redrawing what has not changed would cost power, close menus and clear selections.
function changed(key, value) {
  const text = JSON.stringify(value);
  if (shown.get(key) === text) return false;
  shown.set(key, text);
  return true;
}

function element(tag, text, ...children) {
  const made = document.createElement(tag);
  made.append(text, ...children);
  return made;
}

function named(name) {
  return parts.get(name) ?? [];
}

function showWords(frame) {
  byId("name").textContent = frame.name;
  byId("heading").textContent = frame.heading;
  for (const tile of byId("tiles").children) {
    const [tone, value, detail] = frame.tiles[tile.id.slice("tile-".length)] ?? ["idle", "", ""];
    tile.className = tone;
    tile.querySelector("b").textContent = value;
    tile.querySelector("p").textContent = detail;
  }
  const alarmed = frame.tiles.stream[0] === "good" && frame.tiles.trigger[0] === "bad";
  document.title = `${frame.tiles[alarmed ? "trigger" : "stream"][1]} · ${frame.name}`;
  if (changed("events", frame.events)) {
    byId("events").replaceChildren(...frame.events.map(({tone, time, title, text}) => {
      const row = element("li", element("time", time), element("b", title), element("span", text));
      row.className = tone;
      return row;
    }));
  }
}

function showMenu(id, options, chosen) {
  if (!changed(id, [options, chosen])) return;
  byId(id).replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  byId(id).value = chosen;
  byId(id).parentElement.hidden = options.length < 2;
}

function showSignals({start, step, lane, heights, scales}, channels) {
  const times = Float64Array.from(heights[0], (_, at) => start + at * step);
  const ys = heights.map((trace, row) => Float32Array.from(trace, (height) =>
    height === null ? NaN : 1 - (row + 0.5 - height / lane) / heights.length));
  named("columns:traces")[0].data = {xs: ys.map(() => times), ys};
  byId("channels").replaceChildren(...channels.map((name, row) => {
    const label = element("li", element("b", name), element("span", scales[row]));
    label.title = name;
    return label;
  }));
}

function showPlots(frame) {
  const seconds = (span) => span < 60 ? `${span} s` : `${span / 60} min`;
  showMenu("span", frame.spans.map((span) => [span, seconds(span)]), frame.span);
  showMenu("page", frame.pages.map((text, page) => [page, text]), frame.page);
  for (const [id, text] of Object.entries(frame.notes)) byId(id).textContent = text;
  for (const [name, {limits: [start, end], ticks}] of Object.entries(frame.axes)) {
    for (const range of named(`limits:${name}`)) range.setv({start, end});
    if (!ticks || !changed(`ticks:${name}`, ticks)) continue;
    for (const axis of named(`ticks:${name}`)) {
      axis.ticker.ticks = ticks.map(([at]) => at);
      axis.major_label_overrides = new Map(ticks);
    }
  }
  for (const [name, columns] of Object.entries(frame.columns)) {
    if (!changed(`columns:${name}`, columns)) continue;
    for (const source of named(`columns:${name}`)) source.data = columns;
  }
  if (changed("signals", [frame.signals, frame.channels])) showSignals(frame.signals, frame.channels);
}

function showConnection(lost) {
  document.body.classList.toggle("offline", lost);
  byId("offline").hidden = !lost;
  if (!lost) return;
  document.title = "Not connected";
  const since = answeredAt ? ` since ${answeredAt.toLocaleTimeString()}` : "";
  byId("offline").textContent =
    `Not live: no answer from the monitor${since}. This page resumes when one starts here again.`;
}

async function ask(address) {
  const answer = await fetch(address, {signal: AbortSignal.timeout(PATIENCE_MS)});
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

function setPaused(now) {
  paused = now;
  byId("pause").setAttribute("aria-pressed", paused);
  byId("pause").textContent = paused ? "Resume plots" : "Pause plots";
}

async function follow() {
  for (const plot of await ask("plots")) await Bokeh.embed.embed_item(plot);
  for (const model of Bokeh.documents.flatMap((each) => [...each.all_models])) {
    if (model.name) parts.set(model.name, [...named(model.name), model]);
  }
  for (;;) {
    try {
      const frame = await ask(`frame?${view}`);
      answeredAt = new Date();
      showWords(frame);
      document.body.classList.toggle("blank", !frame.signals);
      if (frame.signals && !paused && !document.hidden) showPlots(frame);
      showConnection(false);
    } catch (error) {
      console.warn(error);
      showConnection(true);
    }
    await new Promise((resume) => setTimeout(resume, document.hidden ? 2000 : PAUSE_MS));
  }
}

for (const id of ["span", "page"]) {
  byId(id).addEventListener("change", () => {
    view.set(id, byId(id).value);
    history.replaceState(null, "", `?${view}`);
    setPaused(false);
  });
}
byId("pause").addEventListener("click", () => setPaused(!paused));
follow();
