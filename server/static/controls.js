// Small comforts. Every page works without them.
"use strict";
{
  const COPIED_MS = 1500;

  // On a phone the filters would fill the first screen.
  if (matchMedia("(max-width: 760px)").matches) document.getElementById("filters")?.removeAttribute("open");

  // Empty fields stay out of the address, which is then fit to share.
  document.addEventListener("formdata", ({ target, formData }) => {
    if (target.method !== "get") return;
    for (const [name, value] of [...formData]) if (value === "") formData.delete(name);
  }, true);

  document.addEventListener("keydown", (event) => {
    const field = document.querySelector("[role=search] input:not([type=hidden])");
    if (event.key !== "/" || !field || event.target.matches("input, select")) return;
    event.preventDefault();
    field.closest("details")?.setAttribute("open", "");
    field.focus();
  });

  document.addEventListener("click", (event) => {
    const button = event.target.closest(".copy");
    if (!button) return;
    getSelection().selectAllChildren(button.previousElementSibling);
    // The newer clipboard interface is absent over plain HTTP, as on a LAN.
    if (!document.execCommand("copy")) return;
    const icon = button.querySelector("use").href;
    icon.baseVal = icon.baseVal.replace("#copy", "#check");
    setTimeout(() => (icon.baseVal = icon.baseVal.replace("#check", "#copy")), COPIED_MS);
  });
}
