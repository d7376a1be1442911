const TOUCH_SLOP = 8; // A finger must move this many pixels before its direction is clear.
let drag = null;

// The range input holds the divider's place, so keys and screen readers need no code of ours.
function moveDivider(slider, value) {
  slider.value = value;
  slider.closest(".comparison").style.setProperty("--split", `${slider.value}%`);
}

function followPointer(event) {
  const box = drag.frame.getBoundingClientRect();
  moveDivider(drag.slider, (100 * (event.clientX - box.left)) / box.width);
  drag.slider.focus({ preventScroll: true });
}

function begin(event) {
  const target = event.target.closest?.(".comparison .frame, .comparison input");
  drag = null;
  if (!target || event.button !== 0) return;
  const slider = target.parentElement.querySelector("input");
  const frame = target === slider ? null : target;
  drag = { slider, frame, start: event, value: slider.value, isSure: event.pointerType === "mouse" };
  if (!frame) return;
  frame.setPointerCapture(event.pointerId);
  if (drag.isSure) followPointer(event);
}

function proceed(event) {
  if (!drag?.frame) return;
  const across = Math.abs(event.clientX - drag.start.clientX);
  drag.isSure ||= across > Math.max(TOUCH_SLOP, Math.abs(event.clientY - drag.start.clientY));
  if (drag.isSure) followPointer(event);
}

function end(event) {
  // The browser cancels a touch that turns out to scroll the page.
  if (drag && event.type === "pointercancel") moveDivider(drag.slider, drag.value);
  else if (drag?.frame) followPointer(event);
  drag = null;
}

document.addEventListener("input", (event) => moveDivider(event.target, event.target.value));
document.addEventListener("pointerdown", begin);
document.addEventListener("pointermove", proceed);
document.addEventListener("pointerup", end);
document.addEventListener("pointercancel", end);
// A press on the picture would otherwise take the focus from the slider.
document.addEventListener("mousedown", (event) => event.target.closest?.(".comparison .frame") && event.preventDefault());
