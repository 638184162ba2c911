// Keeps a page's regions as the server renders them, and leaves alone what the operator is doing.
"use strict";

const HOLD_MS = 3000;
const byId = (id) => document.getElementById(id);
const events = document.querySelector("[data-events]")?.dataset.events;
const trace = byId("trace");
const touched = new WeakSet(); // <details> whose state is now the operator's
const drafts = new Map(); // typed text by field, which outlives its prompt
let source, retry, lastPrompt, lastField;
let endHold; // sends or drops the answer that is being held back
let spentTurn; // the turn in which this page last asked for something, while that is under way
let ended = !events;
let following = true; // whether the ladder scrolls along as it grows
let scrolledTo = 0;

// Makes the children of `old` like those of `fresh`, keeping each node that can stay.
function morph(old, fresh) {
  const ids = new Set([...fresh.children].map((child) => child.id));
  for (const child of [...old.children]) if (child.id && !ids.has(child.id)) child.remove();
  let at = old.firstChild;
  for (const node of [...fresh.childNodes]) {
    const kept = node.id && byId(node.id);
    if (kept && kept.parentNode === old) {
      // Moving a node would take its focus, so what stands before it moves.
      while (at !== kept) {
        const next = at.nextSibling;
        at.id ? old.append(at) : at.remove();
        at = next;
      }
    }
    if (at && at.nodeName === node.nodeName && at.id === node.id) {
      if (!at.isEqualNode(node)) adopt(at, node);
      at = at.nextSibling;
    } else old.insertBefore(node, at);
  }
  while (at) {
    const next = at.nextSibling;
    at.remove();
    at = next;
  }
}

function adopt(old, fresh) {
  if (!(old instanceof Element)) return void (old.nodeValue = fresh.nodeValue);
  if (touched.has(old)) fresh.open = old.open;
  for (const name of old.getAttributeNames()) if (name !== "style" && !fresh.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of fresh.attributes) if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  morph(old, fresh);
}

function show(id, html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  if (id !== "trace") return morph(byId(id), template.content);
  const [was, now] = [trace, template.content].map((root) => root.firstElementChild.dataset.query);
  if (was && was !== now && !following) {
    // The run has moved on while the operator reads this case, so the page stays with it.
    history.replaceState(null, "", was);
    return connect();
  }
  morph(trace, template.content);
  if (following) scrollLadder();
}

function scrollLadder() {
  const trouble = ended && trace.querySelector(".row.fail, .row.error, .row.inconc");
  if (trouble) trace.scrollTop += trouble.getBoundingClientRect().top - trace.getBoundingClientRect().top - 110;
  else if (events) trace.scrollTop = trace.scrollHeight;
  scrolledTo = trace.scrollTop;
}

// The server names each moment at which it takes a request. Between two of them, the controls rest.
const turn = () => document.querySelector("[data-turn]")?.dataset.turn;

function markBusy() {
  const busy = turn() === "" || turn() === spentTurn;
  for (const part of document.querySelectorAll("[data-takes-turns]")) part.ariaBusy = busy;
}

function settle() {
  markBusy();
  document.title = document.querySelector("[data-title]")?.dataset.title ?? document.title;
  const prompt = byId("prompt");
  if (!prompt?.dataset.prompt || prompt.dataset.prompt === lastPrompt) return;
  lastPrompt = prompt.dataset.prompt;
  endHold?.(false);
  byId("refusal").textContent = "";
  for (const [id, text] of drafts) if (byId(id) && !byId(id).value) byId(id).value = text;
  // Enter runs the next step, but it never confirms by habit what the device did or shows.
  const [focus, stepping] = [document.activeElement, prompt.dataset.kind === "step"];
  if (focus !== document.body && (stepping || !focus.matches("#prompt button"))) return;
  const field = lastField && byId(lastField);
  (field || (stepping ? prompt.querySelector("button") : prompt)).focus({ preventScroll: true });
}

function link(trouble) {
  byId("link").textContent = trouble;
  document.body.classList.toggle("stale", Boolean(trouble));
}

function connect() {
  source?.close();
  clearTimeout(retry);
  // A browser allows six connections to a server, so a hidden tab gives its own up.
  if (ended || document.hidden) return;
  const regions = {};
  const own = (source = new EventSource(events + location.search));
  own.addEventListener("open", () => {
    spentTurn = undefined; // A server that was started again counts its turns anew.
    link("");
  });
  own.addEventListener("back", () => link(""));
  own.addEventListener("outage", (event) => link(`Not up to date: ${JSON.parse(event.data).detail}`));
  own.addEventListener("update", (event) => {
    for (const [id, [same, lines]] of Object.entries(JSON.parse(event.data))) {
      regions[id] = (regions[id] ?? []).slice(0, same).concat(lines);
      show(id, regions[id].join("\n"));
    }
    settle();
  });
  own.addEventListener("end", () => {
    ended = true;
    own.close();
    if (following) scrollLadder();
  });
  own.addEventListener("error", () => {
    own.close();
    link("Not up to date: the console does not answer, or wants its token again.");
    retry = setTimeout(connect, 2000);
  });
}

async function post(form, body) {
  try {
    const response = await fetch(form.action, { method: "POST", body, headers: { Accept: "application/json" } });
    const text = await response.text();
    return response.ok ? "" : JSON.parse(text).detail;
  } catch {
    return "the console does not answer";
  }
}

// Returns why the request was refused, or "".
async function send(form, body) {
  spentTurn = turn();
  markBusy();
  const refusal = await post(form, body);
  byId("refusal").textContent = refusal && `Not done: ${refusal}`;
  if (refusal) spentTurn = undefined;
  markBusy();
  return refusal;
}

// Holds an answer back for a moment, in which the operator can change it. Resolves to whether it stands.
function stands(form) {
  const [held, place] = [byId("held"), form.parentNode.getBoundingClientRect()];
  endHold?.(false);
  byId("held-text").textContent = `You answered “${form.dataset.hold}”.`;
  Object.assign(held.style, { left: `${place.left}px`, top: `${place.bottom + 4}px`, width: `${place.width}px` });
  held.showPopover();
  return new Promise((resolve) => {
    const timer = setTimeout(() => endHold(true), HOLD_MS);
    endHold = (sent) => {
      clearTimeout(timer);
      held.hidePopover();
      endHold = undefined;
      resolve(sent);
    };
  });
}

byId("held")?.addEventListener("click", (event) => event.target.matches("button") && endHold(event.target.id === "held-send"));
document.addEventListener("keydown", (event) => event.key === "Escape" && endHold?.(false));

document.addEventListener("submit", async (event) => {
  const form = event.target;
  if (!form.hasAttribute("data-stay")) return;
  event.preventDefault();
  const prompt = form.closest("#prompt");
  if (prompt?.classList.contains("answered") || (form.dataset.confirm && !confirm(form.dataset.confirm))) return;
  const field = form.elements.argument;
  const sent = field?.value;
  const body = new URLSearchParams(new FormData(form));
  if (form.dataset.hold && !(await stands(form))) return;
  prompt?.classList.add("answered");
  if (await send(form, body)) prompt?.classList.remove("answered");
  else if (field && field.value === sent) {
    drafts.delete(field.id);
    field.value = "";
  }
});

document.addEventListener("input", (event) => drafts.set(event.target.id, event.target.value));
document.addEventListener("focusin", (event) => (lastField = event.target.matches("input") && event.target.id));
document.addEventListener("visibilitychange", connect);
byId("refusal").addEventListener("click", (event) => (event.target.textContent = ""));

trace?.addEventListener("click", (event) => {
  let details = event.target.closest("summary")?.parentNode;
  if (details) following = false;
  for (; details; details = details.parentNode.closest("details")) touched.add(details);
});
trace?.addEventListener("scroll", () => {
  if (trace.scrollTop === scrolledTo) return;
  scrolledTo = trace.scrollTop;
  following = trace.scrollHeight - trace.scrollTop - trace.clientHeight < 4;
});

if (trace) scrollLadder();
settle();
connect();
