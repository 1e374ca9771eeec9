// The second press of a double click may land on something that the first has put there: a popup's
// button, or the next row of a list. It does nothing. A browser's own count of clicks misses slow
// ones, and starts again when the element changes.

const WITHIN_MS = 1000;
const WITHIN_PX = { mouse: 6, pen: 12, touch: 24 };
const CONTROLS = "button, select, input, a, [role=dialog], #map";

/** The press under way, or null for the keyboard. */
export let press = null;

/** Counts what the user does. A whole drag is one gesture, and so is a run of arrow keys. */
export let gesture = 0;

export function watchPresses() {
  const early = { capture: true };
  for (const type of ["pointerdown", "click", "focusin"]) addEventListener(type, () => gesture++, early);
  addEventListener("keydown", ({ key }) => key?.startsWith("Arrow") || gesture++, early);
  addEventListener("change", ({ target }) => target.type === "range" || gesture++, early);
  addEventListener("pointerdown", (event) => (press = follow(press, event)), early);
  addEventListener("keydown", () => (press = null), early);
  for (const type of ["mousedown", "click"]) addEventListener(type, swallowStray, early);
}

function follow(last, { clientX: x, clientY: y, timeStamp: atMs, pointerType, target }) {
  const isRepeat =
    last !== null && atMs - last.atMs < WITHIN_MS && Math.hypot(x - last.x, y - last.y) <= WITHIN_PX[pointerType];
  const control = target.closest(CONTROLS);
  const meant = isRepeat ? last.meant : control;
  const isStray = control !== meant && control?.role !== "combobox"; // which only takes the focus
  return { x, y, atMs, meant, isRepeat, isStray, isTouch: pointerType === "touch" };
}

function swallowStray(event) {
  if (!press?.isStray || event.detail === 0) return; // 0 is a screen reader's
  event.preventDefault();
  event.stopPropagation();
}
