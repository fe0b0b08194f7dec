// Asks for a frame, shows it, and only then asks again, so a slow screen never falls behind.
// Whatever comes from the log is set as text, never as markup.
"use strict";

const PAUSE_MS = 200;
const PATIENCE_MS = 10000;
const ANNOUNCED_MS = 60000;
const byId = (id) => document.getElementById(id);
const view = new URLSearchParams(location.search);
const parts = new Map(); // The plots' named models.
const shown = new Map();
let answeredAt = null;
let run = null; // When the log's newest recording was made.
let newRunUntil = 0;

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

function showList(id, items, row) {
  if (!changed(id, items)) return;
  byId(id).replaceChildren(...items.map((item) => {
    const made = element("li", "", ...row(item));
    made.className = item.tone ?? "";
    return made;
  }));
}

function showTile(tile, [tone, value, detail]) {
  tile.className = tone;
  if (!changed(tile.id, [value, detail])) return;
  tile.querySelector("b").textContent = value;
  tile.querySelector("p").textContent = detail;
}

function showScore(tile, score) {
  if (!tile.querySelector("meter")) return;
  tile.querySelector("small").textContent = score?.text ?? "";
  tile.querySelector("meter").hidden = (score?.share ?? null) === null;
  tile.querySelector("meter").value = score?.share ?? 0;
}

function showAnnouncement(frame) {
  if (frame.created && run && frame.created !== run) newRunUntil = Date.now() + ANNOUNCED_MS;
  run = frame.created ?? run;
  const newRun = Date.now() < newRunUntil ? "New recording: the page has begun again with it." : "";
  byId("announcement").textContent = frame.announcement || newRun;
  byId("announcement").hidden = !byId("announcement").textContent;
}

function showWords(frame) {
  byId("name").textContent = frame.name;
  byId("heading").textContent = frame.heading;
  showTile(byId("state"), frame.state);
  byId("controls").hidden = !frame.controls;
  byId("read-only").hidden = frame.controls;
  showAnnouncement(frame);
  for (const tile of byId("tiles").children) {
    const name = tile.id.slice("tile-".length);
    showTile(tile, frame.tiles[name] ?? ["idle", "", ""]);
    showScore(tile, frame.scores[name]);
    tile.hidden = frame.tiles[name]?.[1] === "Not in use";
  }
  const alarmed = frame.state[0] !== "bad" && frame.tiles.trigger?.[0] === "bad";
  document.title = `${frame.state[1]}${alarmed ? `, ${frame.tiles.trigger[1]}` : ""} · ${frame.name}`;
  showList("warnings", frame.warnings, ({title, text}) => [element("b", title), element("span", text)]);
  showList("events", frame.events, ({time, title, text}) =>
    [element("time", time), element("b", title), element("span", text)]);
  showList("sinks", frame.sinks, ({name, counts, limits}) =>
    [element("small", name), element("b", counts), element("span", limits)]);
  byId("sinks-panel").hidden = !frame.sinks.length;
}

function showMenu(id, options, chosen) {
  if (!changed(id, [options, chosen])) return;
  byId(id).replaceChildren(...options.map(([value, text]) => new Option(text, value)));
  byId(id).value = chosen;
  byId(id).parentElement.hidden = options.length < 2;
}

function showSignals({start, step, lane, heights, outages}) {
  const ys = heights.map((trace, row) => Float32Array.from(trace, (height) =>
    height === null ? NaN : 1 - (row + 0.5 - height / lane) / heights.length));
  let shift = 0;
  const times = Float64Array.from(heights[0], (_, at) => {
    const time = start + at * step;
    const before = shift;
    shift = outages.reduce((sum, [second, width]) => sum + (second <= time ? width : 0), 0);
    if (at && shift !== before) for (const trace of ys) trace[at] = NaN; // No line crosses one.
    return time + shift;
  });
  named("columns:traces")[0].data = {xs: ys.map(() => times), ys};
}

function showChannels({channels, health, signals: {scales}}) {
  const rows = channels.map((name, at) =>
    ({name, scale: scales[at], word: health[at], tone: ["", "ok"].includes(health[at]) ? "" : "bad"}));
  showList("channels", rows, ({name, scale, word}) =>
    [element("b", name), element("span", scale === word ? "" : scale), element("em", word)]);
}

function showMoment(frame) {
  const frozen = view.has("at");
  document.body.classList.toggle("frozen", frozen);
  byId("freeze").setAttribute("aria-pressed", frozen);
  byId("freeze").textContent = frozen ? "Back to live" : "Freeze";
  byId("moment").textContent = frame.moment;
  byId("at").max = frame.length;
  byId("at").value = frozen ? view.get("at") : frame.length;
  showMenu("recording", frame.recordings, frame.recording);
}

function showPlots(frame) {
  const seconds = (span) => span < 60 ? `${span} s` : `${span / 60} min`;
  showMenu("span", frame.spans.map((span) => [span, seconds(span)]), frame.span);
  showMenu("page", frame.pages.map((text, page) => [page, text]), frame.page);
  for (const [id, text] of Object.entries(frame.notes)) byId(id).textContent = text;
  for (const [name, {limits: [start, end], ticks}] of Object.entries(frame.axes)) {
    for (const range of named(`limits:${name}`)) range.setv({start, end});
    // A phone has room for fewer times.
    const sparse = innerWidth < 600 && ["time", "trend"].includes(name);
    const kept = sparse ? ticks.filter(([, , count]) => count % 3 === 0) : ticks;
    if (!kept || !changed(`ticks:${name}`, kept)) continue;
    for (const axis of named(`ticks:${name}`)) {
      axis.ticker.ticks = kept.map(([at]) => at);
      axis.major_label_overrides = new Map(kept.map(([at, label]) => [at, label]));
    }
  }
  for (const [name, columns] of Object.entries(frame.columns)) {
    if (!changed(`columns:${name}`, columns)) continue;
    for (const source of named(`columns:${name}`)) source.data = columns;
  }
  if (changed("signals", frame.signals)) showSignals(frame.signals);
  showChannels(frame);
  showMoment(frame);
}

function showConnection(lost) {
  document.body.classList.toggle("offline", lost);
  byId("offline").hidden = !lost;
  if (!lost) return;
  document.title = "Not connected";
  showTile(byId("state"), ["bad", "Unknown", "the monitor does not answer"]);
  const since = answeredAt ? ` since ${answeredAt.toLocaleTimeString()}` : "";
  byId("offline").textContent =
    `Not live: no answer from the monitor${since}. This page resumes when one starts here again.`;
}

async function ask(address) {
  const answer = await fetch(address, {signal: AbortSignal.timeout(PATIENCE_MS)});
  if (!answer.ok) throw new Error(answer.statusText);
  return answer.json();
}

async function command(action, text = "") {
  const answer = byId("answer");
  answer.className = "";
  answer.textContent = "Sending…";
  let result = {done: false, text: "no answer from the monitor, so the command MAY NOT be in force"};
  try {
    const reply = await fetch("command", {
      method: "POST",
      headers: {"Content-Type": "application/json"},
      body: JSON.stringify({action, text}),
      signal: AbortSignal.timeout(PATIENCE_MS),
    });
    result = await reply.json();
  } catch (error) {
    console.warn(error);
  }
  answer.className = result.done ? "" : "bad";
  answer.textContent = `${new Date().toLocaleTimeString()} ${result.text}`;
  return result.done;
}

function setView(changes) {
  for (const [key, value] of Object.entries(changes)) {
    if (value === null) view.delete(key);
    else view.set(key, value);
  }
  // A reloaded page is live again.
  const kept = [...view].filter(([key]) => ["span", "page"].includes(key));
  history.replaceState(null, "", `?${new URLSearchParams(kept)}`);
}

function lookBack(at) {
  setView({at, recording: at === null ? null : byId("recording").value});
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
      if (frame.signals && !document.hidden) showPlots(frame);
      showConnection(false);
    } catch (error) {
      console.warn(error);
      showConnection(true);
    }
    await new Promise((resume) => setTimeout(resume, document.hidden ? 2000 : PAUSE_MS));
  }
}

for (const id of ["span", "page"]) {
  byId(id).addEventListener("change", () => setView({[id]: byId(id).value}));
}
byId("freeze").addEventListener("click", () => lookBack(view.has("at") ? null : byId("at").max));
byId("at").addEventListener("input", () => lookBack(byId("at").value));
byId("recording").addEventListener("change", () => lookBack(Number.MAX_SAFE_INTEGER));
for (const action of ["arm", "pause"]) byId(action).addEventListener("click", () => command(action));
byId("controls").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (await command("note", byId("note").value)) byId("note").value = "";
});
follow();
