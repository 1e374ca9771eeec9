// The token that changing disruptions may need. It lives in memory, and goes with the page.

import { el } from "./dom.js";

export let token = "";

export function tokenField() {
  const field = el("input", {
    type: "password",
    name: "token",
    autocomplete: "off",
    input() {
      token = field.value.trim();
      for (const other of document.getElementsByName("token")) {
        if (other !== field) other.value = token;
      }
    },
  });
  field.value = token;
  return el("label", { class: "row token" }, "Token", field);
}
