// The range input holds the divider's place, so keys and screen readers need no code of ours.
function showSplit(slider) {
  slider.closest(".comparison").style.setProperty("--split", `${slider.value}%`);
}

function followPointer(event) {
  const frame = event.target.closest?.(".comparison .frame");
  if (!frame || event.buttons !== 1) return;
  if (event.type === "pointerdown") frame.setPointerCapture(event.pointerId);
  const box = frame.getBoundingClientRect();
  const slider = frame.parentElement.querySelector("input");
  slider.value = (100 * (event.clientX - box.left)) / box.width;
  showSplit(slider);
}

document.addEventListener("input", (event) => showSplit(event.target));
document.addEventListener("pointerdown", followPointer);
document.addEventListener("pointermove", followPointer);
