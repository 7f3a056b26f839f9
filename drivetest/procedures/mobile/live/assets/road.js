// The operator's map: it follows the vehicle, and shows one channel's bins.

const PLAN_COLOUR = "#8f9bab";

class RoadMap {
  constructor(base) {
    this.map = new DriveMap(byId("map"), {
      words: WORDS,
      base,
      extent: () => this.extent(),
      onMove: () => this.follow(false),
      overlay: (pen, view, theme) => this.drawVehicle(pen, view, theme),
    });
    this.map.view.scale = 0.6;
    this.followButton = this.map.button("◎", WORDS.follow, () => this.follow(true));
    this.follow(true);
  }

  clear() {
    this.plan = [];
    this.notes = new Layer({
      name: WORDS.noteLayer, kind: "points", shape: "diamond", size: 12, legend: [[SETUP.colours.note, ""]], labels: [],
    });
    this.channels = SETUP.channels.map(({ legend }) => ({
      invalid: new Layer({
        name: WORDS.invalid, kind: "lines", width: 17, legend: [[SETUP.colours.invalid, ""]],
        hover: [{ label: WORDS.reason, values: [] }],
      }),
      means: new Layer({
        name: WORDS.localMean, kind: "lines", width: 7, casing: true, legend,
        hover: [{ label: WORDS.value, values: [] }],
      }),
    }));
  }

  select(channel) {
    const { invalid, means } = this.channels[(this.channel = channel)];
    this.map.layers = [...this.plan.filter((layer) => layer.count), invalid, means, this.notes];
    this.map.drawLegend(byId("legend"));
    this.map.redraw();
  }

  addBins(bins) {
    for (const [channel, field, faults, places] of bins) {
      const { invalid, means } = this.channels[channel];
      if (faults) {
        invalid.push(places);
        invalid.hover[0].values.push(WORDS.flags.filter(([flag]) => faults & flag).map(([, text]) => text).join("; "));
      }
      if (field !== null) {
        means.push(places, SETUP.channels[channel].edges.filter((edge) => field < edge).length);
        means.hover[0].values.push(field.toFixed(1));
      }
    }
    if (bins.length) Object.assign(this, { changed: true, lastPlace: bins.at(-1)[3].at(-1) });
  }

  addNote(place, label) {
    this.notes.push([place]);
    this.notes.labels.push(label);
    this.map.redraw();
  }

  setPlan({ lines, polygons }) {
    const shared = { name: WORDS.planned, legend: [[PLAN_COLOUR, ""]] };
    this.plan = [
      new Layer({ ...shared, ...lines, kind: "lines", width: 3.5 }),
      new Layer({ ...shared, ...polygons, kind: "polygons", opacity: 0.2 }),
    ];
    this.select(this.channel);
    if (!this.place && !this.channels[this.channel].means.count) this.map.moveTo(...this.middle());
  }

  tickOff(done) {
    const [lines, squares] = this.plan;
    for (const n of done) n < lines.count ? lines.gone.add(n) : squares.gone.add(n - lines.count);
    if (done.length) this.changed = true;
  }

  extent() {
    const boxes = this.map.layers.flatMap((layer) => layer.boxes);
    if (this.place) boxes.push([...this.place, ...this.place]);
    const pick = (side) => boxes.map((box) => box[side]).reduce((a, b) => (side < 2 ? Math.min(a, b) : Math.max(a, b)));
    return boxes.length ? [0, 1, 2, 3].map(pick) : null;
  }

  middle() {
    const [west, south, east, north] = this.extent() ?? [0, 0, 0, 0];
    return [(west + east) / 2, (south + north) / 2];
  }

  follow(following) {
    this.following = following;
    this.followButton.setAttribute("aria-pressed", following);
    if (following && this.place) this.map.moveTo(...this.place);
  }

  // Draws all that has come since the last call.
  update(place) {
    this.moveVehicle(place);
    if (!this.changed) return;
    this.changed = false;
    if (!this.place && this.following && this.lastPlace) this.map.moveTo(...this.lastPlace);
    this.map.redraw();
  }

  // With no place, the vehicle stays where it was last seen, as an outline.
  moveVehicle(place) {
    const before = this.place, changed = this.located !== Boolean(place);
    this.located = Boolean(place);
    const moved = place && (!before || Math.hypot(place[0] - before[0], place[1] - before[1]) > 3);
    if (moved) {
      if (before) this.heading = Math.atan2(place[0] - before[0], place[1] - before[1]);
      this.place = place;
      const { view } = this.map, offCentre = Math.hypot(place[0] - view.x, place[1] - view.y) * view.scale;
      if (this.following && offCentre > 2) this.map.moveTo(...place);
    }
    if (moved || changed) this.map.show();
  }

  drawVehicle(pen, view, theme) {
    if (!this.place) return;
    pen.save();
    pen.translate(view.px(this.place[0]), view.py(this.place[1]));
    pen.rotate(this.heading ?? 0);
    const arrow = new Path2D(this.heading === undefined ? "M-9 0a9 9 0 1 0 18 0a9 9 0 1 0-18 0" : "M0-16L11 12L0 6L-11 12Z");
    Object.assign(pen, { lineWidth: 4, lineJoin: "round", strokeStyle: this.located ? theme.paper : theme.ink });
    pen.stroke(arrow);
    pen.fillStyle = this.located ? theme.ink : theme.paper;
    pen.fill(arrow);
    pen.restore();
  }
}
