// The theme follows the system's until the operator chooses. This runs before the first paint, so nothing flashes.
"use strict";
{
  const THEMES = ["auto", "light", "dark"];
  const root = document.documentElement;
  try {
    root.dataset.theme = localStorage.theme ?? "auto";
  } catch {
    root.dataset.theme = "auto"; // Storage is switched off.
  }

  document.addEventListener("DOMContentLoaded", () => {
    const button = document.getElementById("theme");
    if (!button) return;
    const label = () => (button.title = button.lastElementChild.textContent = `Theme: ${root.dataset.theme}`);
    label();
    button.hidden = false;
    button.addEventListener("click", () => {
      root.dataset.theme = THEMES[(THEMES.indexOf(root.dataset.theme) + 1) % THEMES.length];
      label();
      localStorage.theme = root.dataset.theme;
    });
  });
}
