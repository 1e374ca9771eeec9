// Roads' names on a tile: those that fit their road and the tile, and cover no other.

const FONT = "11px system-ui, sans-serif";
const APART_PX = 14;

/** The pen's units are pixels. labels.py gives the labels, the most wanted first. */
export function writeLabels(pen, labels, tilePx, style) {
  Object.assign(pen, { font: FONT, textAlign: "center", textBaseline: "middle", lineJoin: "round", lineWidth: 3 });
  pen.fillStyle = style.getPropertyValue("--quiet");
  pen.strokeStyle = style.getPropertyValue("--ground");
  const taken = [];
  const isFree = (point) =>
    point.every((px) => px > APART_PX / 2 && px < tilePx - APART_PX / 2) &&
    taken.every(([x, y]) => Math.hypot(x - point[0], y - point[1]) > APART_PX);

  for (const [text, x, y, angle, roomPx] of labels) {
    const { width } = pen.measureText(text);
    if (width > roomPx) continue;
    const steps = Math.ceil(width / APART_PX);
    const points = Array.from({ length: steps + 1 }, (_, step) => {
      const alongPx = width * (step / steps - 0.5);
      return [x + alongPx * Math.cos(angle), y + alongPx * Math.sin(angle)];
    });
    if (!points.every(isFree)) continue;
    taken.push(...points);
    pen.save();
    pen.translate(x, y);
    pen.rotate(angle);
    pen.strokeText(text, 0, 0);
    pen.fillText(text, 0, 0);
    pen.restore();
  }
}
