// One channel's local means over the last minutes. An invalid one is marked under the curve.

const CRAWL_MS = 2; // slower than this, the vehicle stood between two bins: the curve breaks

function drawLevels(canvas, levels, nowS, { threshold, bin_m }) {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = Math.min(devicePixelRatio, 2);
  Object.assign(canvas, { width: width * ratio, height: height * ratio });
  const pen = canvas.getContext("2d"), style = getComputedStyle(canvas), colour = (name) => style.getPropertyValue(name);
  pen.scale(ratio, ratio);
  pen.font = `11px ${style.fontFamily}`;
  const fields = [...levels.map(([, , field]) => field), threshold].filter((field) => field !== null);
  if (!fields.length) return;
  const low = 10 * Math.floor(fields.reduce((a, b) => Math.min(a, b)) / 10 - 0.1);
  const high = 10 * Math.ceil(fields.reduce((a, b) => Math.max(a, b)) / 10 + 0.1);
  const left = 30, bottom = height - 18;
  const x = (tS) => width - 4 - ((nowS - tS) / SETUP.levelsS) * (width - 4 - left);
  const y = (field) => bottom - ((field - low) / (high - low)) * (bottom - 8);
  const write = (text, atX, atY, textAlign) => Object.assign(pen, { textAlign, fillStyle: colour("--grey") }).fillText(text, atX, atY);

  for (let field = low; field <= high; field += 10 * Math.ceil((high - low) / 60)) {
    Object.assign(pen, { fillStyle: colour("--rule") }).fillRect(left, Math.round(y(field)), width, 1);
    write(field, left - 5, y(field) + 4, "right");
  }
  for (let ago = 0; ago <= SETUP.levelsS; ago += 60) {
    write(ago ? `−${ago / 60} min` : WORDS.now, x(nowS - ago), height - 2, ago ? "center" : "right");
  }
  if (threshold !== null) {
    pen.fillStyle = colour("--ink");
    for (let at = left; at < width; at += 9) pen.fillRect(at, Math.round(y(threshold)), 5, 1);
    write(`${WORDS.threshold} ${threshold}`, left + 4, y(threshold) - 4, "left");
  }
  pen.fillStyle = SETUP.colours.invalid;
  let lastS = -Infinity;
  for (const [tS, , field, faults] of levels) {
    if (faults) pen.fillRect(x(tS) - 1, bottom - 6, 2, 6);
    if (field !== null && tS - lastS > Math.max(3, bin_m / CRAWL_MS)) pen.moveTo(x(tS) - 1, y(field));
    if (field !== null) pen.lineTo(x(tS), y(field));
    lastS = field === null ? -Infinity : tS;
  }
  Object.assign(pen, { strokeStyle: colour("--line"), lineWidth: 1.6, lineJoin: "bevel", lineCap: "round" }).stroke();
}
