// Starts the page: the token, the theme, and the choice between the live view and the scenarios.

import { hasToken, messageOf, setToken, statusOf } from "./api.js";
import { survey } from "./cluster.js";
import { clearSelection } from "./diagram.js";
import { find, html, part, repeat, show } from "./dom.js";
import { legend } from "./drawing.js";
import { startLive } from "./live.js";
import { playScenario, stopScenario } from "./stage.js";

const THEME = "ordo-theme";

function startTheme() {
  const root = document.documentElement;
  const preference = matchMedia("(prefers-color-scheme: dark)");
  const apply = () => {
    root.dataset.theme = sessionStorage.getItem(THEME) || (preference.matches ? "dark" : "light");
  };
  preference.addEventListener("change", apply);
  part("theme").addEventListener("click", () => {
    sessionStorage.setItem(THEME, root.dataset.theme === "dark" ? "light" : "dark");
    apply();
  });
  apply();
}

/** @returns {Promise<void>} */
function askForToken() {
  const [dialog, token] = [find("login", HTMLDialogElement), find("token", HTMLInputElement)];
  show(part("login-problem"), hasToken() ? "The node did not accept that token." : "");
  token.value = "";
  dialog.showModal();
  return new Promise((resolve) => {
    part("login-form").onsubmit = (event) => {
      event.preventDefault();
      setToken(token.value.trim());
      dialog.close();
    };
    dialog.onclose = () => resolve();
  });
}

/**
 * @param {HTMLElement} button
 * @param {Scenario | null} scenario Null is the live view.
 */
function open(button, scenario) {
  for (const other of part("views").children) other.setAttribute("aria-current", String(other === button));
  part("live").hidden = part("panels").hidden = Boolean(scenario);
  part("stage").hidden = !scenario;
  part("again").onclick = () => open(button, scenario);
  clearSelection();
  if (scenario) playScenario(scenario);
  else stopScenario();
}

async function offerScenarios() {
  /** @type {Scenario[]} */
  const scenarios = await (await fetch("assets/scenarios.json")).json();
  for (const scenario of scenarios) {
    const orderings = scenario.sides.map((side) => side.ordering).join(" · ");
    const button = html("button", { type: "button", "data-scenario": scenario.name }, html("b", {}, scenario.title), html("span", {}, `▶ ${orderings}`));
    button.addEventListener("click", () => open(button, scenario));
    part("views").append(button);
  }
  part("show-live").addEventListener("click", () => open(part("show-live"), null));
}

let hasStarted = false;

async function keepInTouch() {
  try {
    await survey();
    show(part("trouble"));
  } catch (error) {
    if (statusOf(error) === 401) await askForToken();
    else show(part("trouble"), `Out of touch: ${messageOf(error)}. Trying again.`);
    return;
  }
  if (hasStarted) return;
  hasStarted = true;
  startLive();
  await offerScenarios();
}

startTheme();
part("legend").append(...legend());
repeat(() => (hasStarted ? 1000 : 300), keepInTouch);
