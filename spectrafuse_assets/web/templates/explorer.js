// Zooming and hovering. The server draws every view, so that there is one plot and each has an address.
"use strict";

const LEAST_SPAN = 0.1; // m/z
const LEAST_WIDTH = 200; // pixels
const LEAST_DRAG = 8; // pixels
const REACH = 30; // pixels from the pointer to a peak

for (const form of document.forms) {
  form.addEventListener("formdata", ({ formData }) => {
    for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
  });
}

// A phone has no room for filters that are not in use.
const filters = document.querySelector("details.unused");
if (filters && matchMedia("(max-width: 700px)").matches) filters.open = false;

document.addEventListener("keydown", (event) => {
  if (event.key === "/" && !event.target.matches("input, select")) {
    event.preventDefault();
    document.querySelector("input[name=q]").select();
  }
});

const plot = document.querySelector("#plot");
if (plot) enliven(plot);

function enliven(plot) {
  const [canvas, tip, mark, band] = ["canvas", "tip", "mark", "band"].map((id) => document.getElementById(id));
  const visible = () => [...canvas.querySelectorAll("svg")].find((each) => each.getClientRects().length);
  let svg, data, wanted, chosen, dragStart, request, drawnWidth;

  function adopt() {
    svg = visible();
    data = JSON.parse(svg.dataset.plot);
    wanted = [data.low, data.high];
    choose(null);
  }

  // Between the pixels of the drawing and those of the box that holds it.
  const scale = () => svg.getBoundingClientRect().width / svg.viewBox.baseVal.width;
  const baseLine = () => svg.querySelector(".spectra").transform.baseVal[0].matrix.f;
  const mzAt = (x) => data.low + ((x - data.start) / (data.end - data.start)) * (data.high - data.low);
  function pointOf(event) {
    const box = svg.getBoundingClientRect();
    return [(event.clientX - box.left) / scale(), (event.clientY - box.top) / scale() - baseLine()];
  }

  function choose(index) {
    chosen = index;
    tip.hidden = mark.hidden = index === null;
    if (index === null) return;
    const [x, height, , text] = data.peaks[index];
    const [left, top] = [x * scale(), (baseLine() + height) * scale()];
    tip.textContent = text;
    Object.assign(mark.style, { left: `${left}px`, top: `${top}px` });
    tip.style.left = `${Math.max(0, Math.min(left - tip.offsetWidth / 2, plot.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${height > 0 ? top + 18 : top - tip.offsetHeight - 18}px`;
  }

  function nearest([x, y]) {
    let [best, least] = [null, REACH];
    data.peaks.forEach(([at, height], index) => {
      const beyond = Math.max(0, y - Math.max(0, height), Math.min(0, height) - y);
      const distance = Math.hypot(at - x, beyond / 3);
      if (distance < least) [best, least] = [index, distance];
    });
    return best;
  }

  function step(direction, ionsOnly) {
    let index = chosen ?? (direction > 0 ? -1 : data.peaks.length);
    do index += direction;
    while (ionsOnly && data.peaks[index] && !data.peaks[index][2]);
    if (data.peaks[index]) choose(index);
  }

  function withRange(address, range) {
    const url = new URL(address);
    ["min_mz", "max_mz"].forEach((name, end) => {
      if (range) url.searchParams.set(name, range[end].toFixed(3));
      else url.searchParams.delete(name);
    });
    return url;
  }

  function show(low, high) {
    const [first, last] = data.whole;
    const span = Math.max(high - low, LEAST_SPAN);
    low = Math.max(first, Math.min((low + high - span) / 2, last - span));
    const range = span < last - first ? [low, low + span] : null;
    wanted = range ?? data.whole;
    const address = withRange(location.href, range);
    history.replaceState(null, "", address);
    for (const link of document.querySelectorAll("a.zoomed")) link.href = withRange(link.href, range);
    for (const name of ["min_mz", "max_mz"]) document.forms.settings[name].value = address.searchParams.get(name);
    draw();
  }

  async function draw() {
    request?.abort();
    request = new AbortController();
    const url = new URL(location.href);
    url.searchParams.set("format", "plot");
    url.searchParams.set("width", Math.max(LEAST_WIDTH, (drawnWidth = plot.clientWidth)));
    try {
      const reply = await fetch(url, { signal: request.signal });
      const text = await reply.text();
      if (!reply.ok) throw new Error(reply.statusText);
      const peak = data.peaks[chosen]?.[3];
      canvas.replaceChildren(new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
      adopt();
      const index = data.peaks.findIndex((each) => each[3] === peak);
      if (index >= 0) choose(index);
    } catch (error) {
      if (error.name === "AbortError") return;
      Object.assign(tip, { hidden: false, textContent: "The plot did not come. Load the page again." });
    }
  }

  function zoom(factor, centre = (wanted[0] + wanted[1]) / 2) {
    show(...wanted.map((end) => centre + (end - centre) * factor));
  }
  const pan = (share) => show(...wanted.map((end) => end + share * (wanted[1] - wanted[0])));
  const chosenMz = () => (chosen === null ? undefined : mzAt(data.peaks[chosen][0]));
  const actions = {
    "+": () => zoom(0.5, chosenMz()),
    "=": () => actions["+"](),
    "-": () => zoom(2, chosenMz()),
    ",": () => pan(-0.4),
    ".": () => pan(0.4),
    0: () => show(...data.whole),
    ArrowLeft: (event) => step(-1, event.shiftKey),
    ArrowRight: (event) => step(1, event.shiftKey),
    Escape: () => choose(null),
  };

  plot.addEventListener("keydown", (event) => {
    if (!actions[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    actions[event.key](event);
  });
  for (const button of document.querySelectorAll("button[data-key]")) {
    button.addEventListener("click", actions[button.dataset.key]);
  }
  plot.addEventListener("dblclick", actions[0]);
  plot.addEventListener("blur", actions.Escape);

  plot.addEventListener("pointerdown", (event) => {
    if (event.button) return;
    dragStart = pointOf(event)[0];
    plot.setPointerCapture(event.pointerId);
    choose(nearest(pointOf(event)));
  });
  plot.addEventListener("pointermove", (event) => {
    const point = pointOf(event);
    const width = Math.abs(point[0] - (dragStart ?? point[0]));
    band.hidden = width < LEAST_DRAG;
    choose(band.hidden ? nearest(point) : null);
    Object.assign(band.style, { left: `${Math.min(point[0], dragStart) * scale()}px`, width: `${width * scale()}px` });
  });
  function endDrag(event) {
    const ends = [dragStart, pointOf(event)[0]].map(mzAt);
    if (event.type === "pointerup" && !band.hidden) show(Math.min(...ends), Math.max(...ends));
    [dragStart, band.hidden] = [undefined, true];
  }
  plot.addEventListener("pointerup", endDrag);
  plot.addEventListener("pointercancel", endDrag);
  plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && choose(null));

  adopt();
  drawnWidth = svg.viewBox.baseVal.width;
  new ResizeObserver(() => drawnWidth === plot.clientWidth || draw()).observe(plot);
  for (const each of document.querySelectorAll(".scripted")) each.hidden = false;
}
