// Shows a chart's values under the pointer, and steps through them with the arrow keys.
"use strict";
{
  const GAP = 10; // Pixels between the line and its box.
  const line = Object.assign(document.createElement("div"), { className: "readout", hidden: true });
  const box = line.appendChild(document.createElement("p"));
  box.setAttribute("role", "status");
  document.body.append(line);
  let shown = null; // The time that is being read out.

  const plotOf = (event) => event.target.closest?.(".plot");
  const timesOf = (readings) =>
    [...new Set(readings.series.flatMap(([, runs]) => runs.flat().map(([time]) => time)))].sort((a, b) => a - b);

  // The last sample up to `time`, if a run covers it.
  function valueAt(runs, time) {
    const run = runs.find((samples) => samples[0][0] <= time && time <= samples.at(-1)[0]);
    return run?.findLast(([at]) => at <= time)[1];
  }

  function show(plot, readings, time) {
    const values = readings.series.map(([name, runs]) => [name, valueAt(runs, time)]);
    const rows = values.filter(([, value]) => value !== undefined);
    const texts = rows.map(([name, value]) => `${name}: ${value.toLocaleString("en")} ${readings.unit}`);
    box.textContent = [localTime(time, "brief"), ...texts].join("\n");
    const frame = plot.getBoundingClientRect();
    const share = (time - readings.since) / (readings.until - readings.since);
    const x = frame.left + frame.width * Math.min(Math.max(share, 0), 1);
    Object.assign(line.style, { left: `${scrollX + x}px`, top: `${scrollY + frame.top}px`, height: `${frame.height}px` });
    line.hidden = false;
    const fitsRight = x + GAP + box.offsetWidth < frame.right;
    box.style.left = `${fitsRight ? GAP : Math.max(-GAP - box.offsetWidth, GAP - x)}px`;
    shown = time;
  }

  function hide() {
    line.hidden = true;
    shown = null;
  }

  function follow(event) {
    const plot = plotOf(event);
    if (!plot) return hide();
    const readings = JSON.parse(plot.dataset.readings);
    const frame = plot.getBoundingClientRect();
    const wanted = readings.since + ((readings.until - readings.since) * (event.clientX - frame.left)) / frame.width;
    show(plot, readings, timesOf(readings).reduce((a, b) => (Math.abs(b - wanted) < Math.abs(a - wanted) ? b : a)));
  }

  function step(event) {
    const plot = plotOf(event);
    if (event.key === "Escape") hide();
    if (!plot || event.altKey || event.metaKey) return;
    const readings = JSON.parse(plot.dataset.readings);
    const times = timesOf(readings);
    const at = shown === null ? times.length : times.indexOf(shown);
    const next = { ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: times.length }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    show(plot, readings, times[Math.min(Math.max(next, 0), times.length - 1)]);
  }

  document.addEventListener("pointermove", follow);
  document.addEventListener("pointerdown", follow);
  document.addEventListener("keydown", step);
  document.addEventListener("focusout", hide);
}
