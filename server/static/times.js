// The server writes times in UTC. These put them into the browser's zone.
"use strict";

const TIME_FORMATS = (() => {
  const day = { month: "short", day: "numeric" };
  const minute = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  const second = { ...minute, second: "2-digit" };
  const dated = { ...day, ...minute };
  const options = { day, minute, second, dated, old: { year: "numeric", ...dated } };
  options.full = { year: "numeric", ...day, ...second, timeZoneName: "short" };
  return Object.fromEntries(Object.entries(options).map(([name, parts]) => [name, new Intl.DateTimeFormat([], parts)]));
})();

// The precision "brief" leaves out whatever the time has in common with today.
function localTime(seconds, precision) {
  const date = new Date(seconds * 1000);
  const today = new Date();
  if (precision === "brief") {
    const isThisYear = date.getFullYear() === today.getFullYear();
    precision = date.toDateString() === today.toDateString() ? "second" : isThisYear ? "dated" : "old";
  }
  return TIME_FORMATS[precision].format(date);
}

function localizeTimes(root) {
  for (const element of root.querySelectorAll("[data-time]")) {
    element.textContent = localTime(element.dataset.time, element.dataset.precision);
  }
}

localizeTimes(document);
