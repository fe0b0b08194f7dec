// Fills the plots of section.py with the part of data.py's arrays that is in view.
"use strict";
(async () => {
  const COLUMNS = 1100, MOST_BREAKS = 160, MOST_WINDOWS = 400, MOST_LABELS = 6, MOST_DOTS = 160;
  const FEWEST_ROWS = 12, EVENT_ROWS = 600, INK = "#22272e";
  const TYPES = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
  const element = (name) => document.getElementById(`timeline-${name}`);
  const { plots, recordings } = JSON.parse(document.getElementById("applet-data").textContent);

  Bokeh.logger.set_level("warn");
  await Bokeh.embed.embed_item(plots, "timeline-plots");
  const part = (name) => Bokeh.documents[0].get_model_by_name(name);
  const time = part("time");
  let shown = null, selected = null, waiting = false;

  async function unpack([type, text]) {
    const packed = Uint8Array.from(atob(text), (char) => char.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("deflate"));
    const planes = new Uint8Array(await new Response(stream).arrayBuffer());
    const size = TYPES[type].BYTES_PER_ELEMENT, count = planes.length / size;
    const bytes = new Uint8Array(planes.length);
    for (let plane = 0; plane < size; plane++) {
      for (let at = 0; at < count; at++) bytes[at * size + plane] = planes[plane * count + at];
    }
    return new TYPES[type](bytes.buffer);
  }

  // Unpack a recording, with its segments and events in seconds.
  async function load(recording) {
    const { rate, stride } = recording, own = { ...recording, step: stride / rate };
    for (const [name, packed] of Object.entries(recording.arrays)) own[name] = await unpack(packed);
    own.slots = new Map(Array.from(own.tiles, (tile, slot) => [tile, slot]));
    for (const name of ["windows", "states"].filter((name) => own[`${name}_steps`])) {
      let index = 0;
      const starts = own[`${name}_steps`].map((step) => (index += step));
      const stops = starts.map((start, at) => (start + own[`${name}_lengths`][at]) / rate);
      own[name] = { starts: starts.map((start) => start / rate), stops, colors: own[`${name}_colors`] };
    }
    own.marks = recording.marks.map(([index, onset, stop, kind, text, marker, color]) => (
      { index, x: index / rate, onset: onset / rate, stop: stop / rate, kind, text, marker, color }));
    return own;
  }

  // How many of the ordered values are at most this one.
  function rank(values, value) {
    let low = 0, high = values.length;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (values[middle] <= value) low = middle + 1; else high = middle;
    }
    return low;
  }

  // One sample: NaN in a gap, and undefined where the page does not hold it.
  function sample(row, lane) {
    const { tile, slots, codes, limits, channels: { length: width } } = shown;
    const slot = slots.get(Math.floor(row / tile));
    if (slot === undefined) return undefined;
    const code = codes[(slot * tile + (row % tile)) * width + lane];
    const missing = 256 ** codes.BYTES_PER_ELEMENT - 1, low = limits[2 * slot * width + lane];
    return code === missing ? NaN : low + code / (missing - 1) * (limits[(2 * slot + 1) * width + lane] - low);
  }

  // The least and the greatest value of some rows, from single samples where that helps.
  function extremes(first, last, lane) {
    const { bin, ranges, channels: { length: width } } = shown;
    let low = Infinity, high = -Infinity;
    for (let row = first; row < last;) {
      const value = last - first < bin ? sample(row, lane) : undefined, at = Math.floor(row / bin);
      const least = value ?? ranges[2 * at * width + lane], most = value ?? ranges[(2 * at + 1) * width + lane];
      if (least < low) low = least;
      if (most > high) high = most;
      row = value === undefined ? (at + 1) * bin : row + 1;
    }
    return low <= high ? [low, high] : [NaN, NaN];
  }

  function quantile(values, share) {
    const sorted = Float64Array.from(values).filter(Number.isFinite).sort();
    return sorted[Math.round(share * (sorted.length - 1))];
  }

  // Limits that hold the values, but for spikes that would flatten the rest.
  function usualRange(values) {
    const [least, low, high, most] = [0, 0.02, 0.98, 1].map((share) => quantile(values, share));
    if (!(most - least > 6 * (high - low) && high > low)) return [least, most];
    return [Math.max(least, 1.5 * low - 0.5 * high), Math.min(most, 1.5 * high - 0.5 * low)];
  }

  function short(value) {
    return value && Math.abs(value) < 1e-3 ? value.toExponential(2) : Number(value.toPrecision(4));
  }

  function drawSignals(start, end, out) {
    const { step, rows } = shown;
    const first = Math.max(0, Math.floor(start / step)), last = Math.min(rows, Math.ceil(end / step) + 1);
    const each = Math.max(1, Math.floor((last - first) / COLUMNS));
    shown.channels.forEach((name, lane) => {
      const xs = [], ys = [], exact = [], coarse = [];
      for (let row = first - (first % each); row < last; row += each) {
        const [low, high] = extremes(row, Math.min(rows, row + each), lane);
        const held = each >= shown.bin || sample(row, lane) !== undefined;
        xs.push(row * step, row * step);
        ys.push(...(held ? [low, high] : [NaN, NaN]));
        if (!held) coarse.push([row, low, high]);
        else if (last - first <= MOST_DOTS) exact.push(ys.length - 1);
      }
      const all = [...ys, ...coarse.flatMap(([, low, high]) => [low, high])];
      const [low, high] = each > 1 ? usualRange(all) : [quantile(all, 0), quantile(all, 1)];
      const placed = (value) => Math.min(0, Math.max(-1, 0.8 * (value - low) / (high - low || 1) - 0.92)) - lane;
      out.traces.push({ xs, ys: ys.map(placed) });
      for (const at of exact) out.samples.push({ x: xs[at], y: placed(ys[at]) });
      for (const [row, least, most] of coarse.filter(([, least]) => Number.isFinite(least))) {
        const box = { left: row * step, right: (row + each) * step, bottom: placed(least), top: placed(most) };
        const before = out.boxes.at(-1);
        if (before?.top === box.top && before.bottom === box.bottom && before.right === box.left) before.right = box.right;
        else out.boxes.push({ ...box, color: INK, alpha: 0.45 });
      }
      const range = low === undefined ? "" : `   ${short(low)} to ${short(high)} ${shown.unit}`;
      out.labels.push({ x: start, y: -lane - 0.14, text: name + range, color: "#57606a" });
    });
  }

  function drawStrip(spans, name, bottom, start, end, out) {
    if (!spans?.colors.some(Boolean)) return;
    const width = (end - start) / COLUMNS;
    let box = null;
    for (let column = 0; column < COLUMNS; column++) {
      const left = start + column * width, at = rank(spans.starts, left + width / 2) - 1;
      const color = left + width / 2 < spans.stops[at] ? shown.colors[spans.colors[at]] : null;
      if (color && box?.color === color) box.right = left + width;
      else if ((box = color && { left, right: left + width, bottom, top: bottom + 0.26, color, alpha: 1 })) out.boxes.push(box);
    }
    out.labels.push({ x: start, y: bottom + 0.13, text: name, color: INK });
  }

  function drawMarks(start, end, out) {
    const bottom = -shown.channels.length, width = (end - start) / COLUMNS, taken = new Set();
    const inside = shown.marks.filter((mark) => Math.max(mark.x, mark.stop) >= start && mark.onset <= end);
    inside.forEach((mark, at) => {
      const { x, color, marker } = mark, column = `${mark.kind} ${Math.floor(x / width / 2)}`;
      if (taken.has(column) && mark !== selected && mark.stop - x < 2 * width) return;
      taken.add(column);
      const few = inside.length <= MOST_LABELS, y = few ? 1.45 - 0.3 * (at % 3) : 0.85;
      if (mark.stop) out.boxes.push({ left: x, right: Math.max(mark.stop, x + width), bottom, top: 0, color, alpha: 0.3 });
      else if (mark.onset < x) out.boxes.push({ left: mark.onset, right: x, bottom: y - 0.03, top: y + 0.03, color, alpha: 0.6 });
      out.marks.push({ x, y, color, marker });
      if (few || mark === selected) out.lines.push({ x, bottom, top: y, color, width: mark === selected ? 2 : 1 });
      const text = `${mark.kind}: ${mark.text}`;
      if (few) out.labels.push({ x, y, color, text: text.length > 44 ? `${text.slice(0, 43)}…` : text });
    });
  }

  function drawModes(start, end, out) {
    const { windows: { starts, stops }, growth, hertz, running } = shown;
    const first = rank(stops, start), last = rank(starts, end), count = last - first;
    const each = count > MOST_WINDOWS ? Math.ceil(2 * count / MOST_WINDOWS) : 1;
    for (let at = first - (first % each); at < last; at += each) {
      const upTo = Math.min(at + each, starts.length), usual = (all) => quantile(all.subarray(at, upTo), 0.5) ?? NaN;
      const point = { growth: usual(growth), hertz: usual(hertz) };
      out.windows.push({ x: starts[at], ...point }, { x: stops[upTo - 1], ...point });
      if (each === 1 && stops[at] !== starts[at + 1]) out.windows.push({ x: stops[at], growth: NaN, hertz: NaN });
      if (count <= MOST_BREAKS && starts[at] === stops[at - 1]) out.breaks.push({ x: starts[at], bottom: -shown.channels.length });
    }
    for (let at = 0; at < running.length; at += 5) {
      const [x, growth, low, high, hertz] = running.subarray(at, at + 5);
      if (!(running[at + 5] < start || running[at - 5] > end)) out.running.push({ x, growth, low, high, hertz });
    }
    for (const name of ["growth", "hertz"]) {
      const ends = [out.windows, out.running].flatMap((points) => usualRange(points.map((point) => point[name])));
      const low = quantile([0, ...ends], 0), high = quantile([0, ...ends], 1), margin = 0.08 * (high - low) || 1;
      part(`limits:${name}`).setv({ start: low - margin, end: high + margin });
    }
  }

  function draw() {
    waiting = false;
    const names = ["boxes", "breaks", "traces", "samples", "lines", "marks", "labels", "running", "windows"];
    const out = Object.fromEntries(names.map((name) => [name, []])), { start, end } = time;
    drawSignals(start, end, out);
    drawStrip(shown.states, "states", 0.36, start, end, out);
    drawStrip(shown.windows, "clusters", 0.05, start, end, out);
    drawMarks(start, end, out);
    drawModes(start, end, out);
    for (const name of names) {
      const source = part(name), column = (key) => [key, out[name].map((row) => row[key])];
      source.data = Object.fromEntries(source.columns().map(column));
    }
  }

  function look(middle, span) {
    const whole = shown.rows * shown.step, width = Math.min(whole, Math.max(span, FEWEST_ROWS * shown.step));
    const start = Math.max(0, Math.min(middle - width / 2, whole - width));
    time.setv({ start, end: start + width });
    draw();
  }

  function select(mark, x = mark.x) {
    selected = mark;
    element("event").textContent = mark ? `Sample ${mark.index.toLocaleString("en")}, ${mark.kind}: ${mark.text}` : "";
    // The first step away from the whole recording comes close; later ones keep the user's zoom.
    const span = time.end - time.start, close = EVENT_ROWS * shown.step;
    look(x, span > 0.999 * shown.rows * shown.step ? Math.min(close, span / 4) : span);
  }

  function stepOn(way) {
    const kind = element("kind").value, marks = shown.marks.filter((mark) => !kind || mark.kind === kind);
    const inView = selected && selected.x >= time.start && selected.x <= time.end;
    const whole = time.end - time.start > 0.999 * shown.rows * shown.step;
    const from = whole && !selected ? -way * Infinity : inView ? selected.x : (time.start + time.end) / 2;
    const mark = inView && marks.includes(selected) ? marks[marks.indexOf(selected) + way]
      : way > 0 ? marks.find((one) => one.x > from) : marks.findLast((one) => one.x < from);
    if (mark) select(mark); else element("event").textContent = `There is no ${way > 0 ? "later" : "earlier"} event.`;
  }

  async function show(at) {
    shown = await load(recordings[at]);
    element("recording").value = at;
    const counts = new Map();
    for (const { kind } of shown.marks) counts.set(kind, (counts.get(kind) ?? 0) + 1);
    const options = [...counts].map(([kind, count]) => new Option(`${kind} (${count})`, kind));
    element("kind").replaceChildren(new Option(`all events (${shown.marks.length})`, ""), ...options);
    for (const name of ["kind", "previous", "next"]) element(name).disabled = !counts.size;
    part("limits:signals").setv({ start: -shown.channels.length, end: 1.65 });
    time.setv({ bounds: [0, shown.rows * shown.step], min_interval: Math.min(FEWEST_ROWS, shown.rows) * shown.step });
    showWhole();
  }

  function showWhole() {
    selected = null;
    element("event").textContent = "";
    look(0, Infinity);
  }

  function zoom(factor) {
    const inView = selected && selected.x >= time.start && selected.x <= time.end;
    look(inView ? selected.x : (time.start + time.end) / 2, factor * (time.end - time.start));
  }

  // A table whose rows begin with a recording and a sample lists events.
  function linkTables() {
    for (const table of document.querySelectorAll("table")) {
      if (table.tHead.rows[0].cells[1]?.textContent !== "sample") continue;
      for (const row of table.tBodies[0].rows) {
        const at = recordings.findIndex(({ title }) => title === row.cells[0].textContent);
        if (at < 0) continue;
        row.classList.add("placed");
        row.onclick = async () => {
          const index = Number(row.cells[1].textContent.replaceAll(",", ""));
          if (Number(element("recording").value) !== at) await show(at);
          select(shown.marks.find((mark) => mark.index === index) ?? null, index / shown.rate);
          document.getElementById("time-line").scrollIntoView();
        };
      }
    }
  }

  element("recording").append(...recordings.map(({ title }, at) => new Option(title.slice(0, 60), at)));
  element("recording").hidden = recordings.length < 2;
  element("recording").onchange = (event) => show(Number(event.target.value));
  element("whole").onclick = showWhole;
  element("in").onclick = () => zoom(1 / 3);
  element("out").onclick = () => zoom(3);
  element("previous").onclick = () => stepOn(-1);
  element("next").onclick = () => stepOn(1);
  await show(0);
  for (const edge of [time.properties.start, time.properties.end]) {
    edge.change.connect(() => {
      if (!waiting) requestAnimationFrame(draw);
      waiting = true;
    });
  }
  if (document.readyState === "loading") await new Promise((done) => addEventListener("DOMContentLoaded", done));
  linkTables();
  document.getElementById("timeline").dataset.ready = "yes";
})();
