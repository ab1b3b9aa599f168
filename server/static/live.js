// Keeps the page current: asks each second whether an incident has changed, and then patches in a fresh copy of the
// page. Polling needs nothing of a proxy, holds no connection, and works through any worker.
"use strict";
{
  const POLL_MS = 1000;
  const REFRESH_MS = 5000; // For what changes without an incident: traffic, conditions and ages.
  const TIMEOUT_MS = 15000;
  const REST_FACTOR = 4; // Rest this many times as long as a round took, so that a busy server is asked less.

  const button = document.getElementById("live");
  let paused = false;
  let mark = null;
  let refreshed = performance.now();

  // Unlike fetch, this parses a document without passing through a sink that the security policy forbids.
  const get = (url, responseType) =>
    new Promise((resolve, reject) => {
      const request = Object.assign(new XMLHttpRequest(), { onerror: reject, ontimeout: reject });
      request.onload = () => (request.status >= 500 ? reject() : resolve(request));
      request.open("GET", url);
      Object.assign(request, { responseType, timeout: TIMEOUT_MS }).send();
    });

  const isSame = (old, fresh) => old.nodeName === fresh.nodeName && old.id === fresh.id;

  // Changes only what differs, so that focus, selection and scrolling survive. Elements are matched by their id.
  function patch(old, fresh) {
    if (old.nodeType !== Node.ELEMENT_NODE) {
      if (old.nodeValue !== fresh.nodeValue) old.nodeValue = fresh.nodeValue;
      return;
    }
    if (old.hasAttribute("data-keep") || old.isEqualNode(fresh)) return;
    for (const name of old.getAttributeNames()) if (!fresh.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
    const rest = [...old.childNodes];
    let place = old.firstChild;
    for (const child of [...fresh.childNodes]) {
      const at = rest.findIndex((other) => isSame(other, child));
      // Text and other nameless nodes match only in place: a match further on would sweep away all that lies between.
      if (at < 0 || (at > 0 && !child.id)) {
        old.insertBefore(child, place);
        continue;
      }
      for (const gone of rest.splice(0, at)) gone.remove();
      patch(rest.shift(), child);
      place = rest[0] ?? null;
    }
    for (const gone of rest) gone.remove();
  }

  async function refresh() {
    const answer = await get(location.href, "document");
    const main = answer.response?.getElementById("main");
    if (!main) return location.reload(); // The session has ended.
    if (paused) return;
    localizeTimes(main);
    patch(document.getElementById("main"), main);
    document.title = answer.response.title;
    refreshed = performance.now();
  }

  function show(isStale) {
    button.className = paused ? "stopped" : isStale ? "critical" : "online";
    button.lastElementChild.textContent = paused ? "Paused" : isStale ? "Offline" : "Live";
    document.getElementById("stale").hidden = paused || !isStale;
  }

  async function poll() {
    const began = performance.now();
    // A hidden tab still keeps the count in its title current, at the slower pace.
    const isDue = began - refreshed > REFRESH_MS * (document.hidden ? REST_FACTOR : 1);
    if (!paused && (isDue || !document.hidden)) {
      try {
        const latest = (await get("/changes", "text")).response;
        if (isDue || latest !== mark) await refresh();
        mark = latest;
        show(false);
      } catch {
        show(true);
      }
    }
    setTimeout(poll, Math.min(Math.max(POLL_MS, REST_FACTOR * (performance.now() - began)), REFRESH_MS));
  }

  if (button) {
    button.hidden = false;
    button.addEventListener("click", () => {
      paused = !paused;
      mark = null;
      show(false);
    });
    show(false);
    setTimeout(poll, POLL_MS);
  }
}
