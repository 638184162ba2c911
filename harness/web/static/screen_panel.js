// Turns clicks, keys and the wheel on the picture of a phone's screen into touches of the phone.

let spot; // the last point that was clicked: "X Y" in the picture's pixels, its element, and where it is drawn

function touch(key, argument, element) {
  const form = byId("phone");
  if (form.closest("[aria-busy=true]")) return;
  const body = new URLSearchParams(new FormData(form));
  body.set("key", key);
  body.set("argument", argument);
  if (element) body.set("element", element);
  send(form, body);
}

function offerTyping() {
  if (!spot) return void (byId("refusal").textContent = "Click the field first.");
  const typing = byId("typing");
  typing.showPopover();
  typing.style.left = `${Math.max(4, Math.min(spot.x - 60, innerWidth - typing.offsetWidth - 4))}px`;
  typing.style.top = `${Math.min(spot.y + 14, innerHeight - typing.offsetHeight - 4)}px`;
  byId("typed").focus();
}

function type(text) {
  byId("typing").hidePopover();
  byId("typed").value = "";
  drafts.delete("typed");
  touch("type", `${spot.point} ${text}`, spot.element);
}

function press(target, x, y) {
  const point = new DOMPoint(x, y).matrixTransform(byId("picture").getScreenCTM().inverse());
  spot = { point: `${Math.round(point.x)} ${Math.round(point.y)}`, element: target.dataset.element, x, y };
  if (target.matches("#phone:not(.point) .field")) offerTyping();
  else touch("tap", spot.point, spot.element);
}

document.addEventListener("click", (event) => {
  const target = event.target.closest("#phone :is(rect, button)");
  if (!target) return;
  if (target.matches("rect")) press(target, event.clientX, event.clientY);
  else if (target.matches(".fill")) type(target.dataset.text);
  else if (target.matches("#type-here")) offerTyping();
  else if (target.matches("#zoom")) document.body.classList.toggle("zoomed");
  else if (target.dataset.key) touch(target.dataset.key, target.dataset.argument);
});

document.addEventListener("keydown", (event) => {
  if (!event.target.matches("#picture rect") || !["Enter", " "].includes(event.key)) return;
  event.preventDefault();
  const box = event.target.getBoundingClientRect();
  press(event.target, box.x + box.width / 2, box.y + box.height / 2);
});

document.addEventListener("submit", (event) => {
  if (event.target.id !== "phone") return;
  event.preventDefault();
  type(byId("typed").value);
});

document.addEventListener(
  "wheel",
  (event) => {
    if (!event.target.closest("body:not(.zoomed) #picture") || event.ctrlKey || !event.deltaY) return;
    event.preventDefault();
    byId(event.deltaY > 0 ? "scroll-down" : "scroll-up").click();
  },
  { passive: false },
);
