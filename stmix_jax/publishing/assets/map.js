// The map on a canvas: shapes, zoom, gestures and keys. A scale gives it colors and words.
const MOST_ZOOM = 200;

function readShapes({ area, centers, corners, ringSizes, ringCounts }) {
  let [ring, at] = [0, 0];
  return Array.from(area, (own, position) => {
    const [x, y] = centers.subarray(2 * position, 2 * position + 2);
    const shape = { area: own, x, y, left: x, right: x, top: y, bottom: y, path: corners && new Path2D() };
    for (let rings = corners ? ringCounts[position] : 0; rings > 0; rings--, ring++) {
      for (let corner = 0; corner < ringSizes[ring]; corner++, at += 2) {
        const [east, south] = [corners[at], corners[at + 1]];
        shape.path[corner ? "lineTo" : "moveTo"](east, south);
        shape.left = Math.min(shape.left, east);
        shape.right = Math.max(shape.right, east);
        shape.top = Math.min(shape.top, south);
        shape.bottom = Math.max(shape.bottom, south);
      }
    }
    return shape;
  });
}

class AreaMap {
  constructor(source, choose) {
    Object.assign(this, { source, choose, canvas: element("map"), shapes: readShapes(source), zoom: 1 });
    this.byArea = new Map(this.shapes.filter((shape) => shape.area >= 0).map((shape) => [shape.area, shape]));
    this.center = source.size.map((side) => side / 2);
    // The fills are kept as a picture, so that pointing redraws only an outline.
    this.picture = document.createElement("canvas");
    this.borders = new Path2D();
    for (let at = 0; at < source.borders?.length; at += 4) {
      this.borders.moveTo(source.borders[at], source.borders[at + 1]);
      this.borders.lineTo(source.borders[at + 2], source.borders[at + 3]);
    }
    this.listenToPointers();
    this.listenToKeys();
    this.resize();
    new ResizeObserver(
      () => element("frame").clientWidth !== this.width && requestAnimationFrame(() => this.resize()),
    ).observe(element("frame"));
    addEventListener("beforeprint", () => this.paint(2000 / this.width));
  }

  resize() {
    const [wide, tall] = this.source.size;
    this.width = element("frame").clientWidth;
    this.height = Math.round(Math.max(260, Math.min((this.width * tall) / wide, 620)));
    this.canvas.style.height = `${this.height}px`;
    this.redraw();
  }

  // Pixels for each unit of the shapes.
  get factor() {
    return this.zoom * Math.min(this.width / this.source.size[0], this.height / this.source.size[1]);
  }

  get dotRadius() {
    return Math.max(1, Math.min(9, (0.27 * this.zoom * this.height) / Math.sqrt(this.shapes.length)));
  }

  toScreen({ x, y }) {
    return [this.width / 2 + (x - this.center[0]) * this.factor, this.height / 2 + (y - this.center[1]) * this.factor];
  }

  fromScreen(x, y) {
    return [this.center[0] + (x - this.width / 2) / this.factor, this.center[1] + (y - this.height / 2) / this.factor];
  }

  look(zoom, center) {
    this.zoom = Math.max(1, Math.min(MOST_ZOOM, zoom));
    this.center = this.source.size.map((side, axis) => {
      const margin = side / 2 / this.zoom ** 2;
      return Math.max(margin, Math.min(side - margin, center[axis]));
    });
    this.canvas.classList.toggle("zoomed", this.zoom > 1);
    element("tip").hidden = true;
    this.redraw();
  }

  // The place under the point stays there.
  zoomBy(ratio, x = this.width / 2, y = this.height / 2) {
    const zoom = Math.max(1, Math.min(MOST_ZOOM, this.zoom * ratio));
    this.look(
      zoom,
      this.fromScreen(x, y).map((held, axis) => held + ((this.center[axis] - held) * this.zoom) / zoom),
    );
  }

  zoomTo(area) {
    const shape = this.byArea.get(area);
    if (!shape) return;
    const pixels = (Math.max(shape.right - shape.left, shape.bottom - shape.top) * this.factor) / this.zoom;
    this.look(shape.path ? Math.max(1, 24 / pixels) : Math.sqrt(this.shapes.length) / 25, [shape.x, shape.y]);
  }

  show(scale, area) {
    if (scale !== this.scale) {
      for (const shape of this.shapes)
        Object.assign(shape, { color: scale.color(shape.area), marked: scale.marked(shape.area) });
      element("tip").hidden = true;
    }
    Object.assign(this, { scale, chosen: this.byArea.get(area) });
    this.redraw();
  }

  redraw() {
    this.pending ??= requestAnimationFrame(() => this.paint());
  }

  inShapeUnits(canvas) {
    const context = canvas.getContext("2d");
    const [x, y] = this.toScreen({ x: 0, y: 0 }).map((pixels) => pixels * this.ratio);
    context.setTransform(this.ratio * this.factor, 0, 0, this.ratio * this.factor, x, y);
    context.lineJoin = context.lineCap = "round";
    return context;
  }

  stroke(context, path, color, pixels) {
    Object.assign(context, { strokeStyle: color, lineWidth: pixels / this.factor });
    context.stroke(path);
  }

  circle({ x, y }, pixels) {
    const path = new Path2D();
    path.arc(x, y, pixels / this.factor, 0, 2 * Math.PI);
    return path;
  }

  paint(ratio = devicePixelRatio) {
    Object.assign(this, { ratio, pending: null });
    for (const canvas of [this.canvas, this.picture]) {
      Object.assign(canvas, { width: Math.round(this.width * ratio) || 1, height: Math.round(this.height * ratio) });
    }
    const context = this.inShapeUnits(this.picture);
    const [[left, top], [right, bottom]] = [this.fromScreen(-9, -9), this.fromScreen(this.width + 9, this.height + 9)];
    const visible = this.shapes.filter((s) => s.right >= left && s.left <= right && s.bottom >= top && s.top <= bottom);
    const [few, radius] = [visible.length < 900, this.dotRadius];
    // The fills cover all of this but the coast.
    for (const shape of few ? visible : []) if (shape.path) this.stroke(context, shape.path, "#8b95a1", 2);
    for (const shape of visible) {
      context.fillStyle = shape.color;
      if (shape.path || radius > 2) {
        const path = shape.path ?? this.circle(shape, radius);
        context.fill(path, "evenodd");
        // An edge in the area's own color closes hairline seams and keeps small islands visible.
        this.stroke(context, path, !shape.path ? "#777" : few ? "#b4bcc5" : shape.color, 0.6);
      } else {
        const half = radius / this.factor;
        context.fillRect(shape.x - half, shape.y - half, 2 * half, 2 * half);
      }
    }
    this.stroke(context, this.borders, "white", few ? 3 : 1.8);
    this.stroke(context, this.borders, "#39424d", few ? 1.2 : 0.6);
    context.fillStyle = "white";
    for (const shape of visible.filter((each) => each.marked && (each.path || radius > 2))) {
      const dot = this.circle(shape, Math.max(0.7, Math.min(2.2, 0.25 * radius)));
      context.fill(dot);
      this.stroke(context, dot, "#1c2530", 0.5);
    }
    this.paintInsets(context);
    this.outline();
  }

  paintInsets(context) {
    context.setTransform(this.ratio, 0, 0, this.ratio, 0, 0);
    Object.assign(context, {
      strokeStyle: "#c4cad1",
      lineWidth: 0.7,
      fillStyle: "#55606c",
      font: `${this.width < 500 ? 8 : 11}px sans-serif`,
    });
    for (const [name, x0, y0, x1, y1] of this.source.insets) {
      const [[left, bottom], [right, top]] = [this.toScreen({ x: x0, y: y0 }), this.toScreen({ x: x1, y: y1 })];
      context.strokeRect(left - 2, top - 2, right - left + 4, bottom - top + 4);
      context.fillText(name, left - 1, top - 5);
    }
  }

  outline() {
    if (!this.ratio) return;
    const context = this.canvas.getContext("2d");
    context.resetTransform();
    context.clearRect(0, 0, this.canvas.width, this.canvas.height);
    context.drawImage(this.picture, 0, 0);
    this.inShapeUnits(this.canvas);
    for (const [shape, color] of [
      [this.pointed, "#1c2530"],
      [this.chosen, "#d5321c"],
    ]) {
      if (!shape) continue;
      const tiny = Math.max(shape.right - shape.left, shape.bottom - shape.top) * this.factor < 4;
      const path = tiny ? this.circle(shape, (shape.path ? 4 : this.dotRadius) + 2) : shape.path;
      this.stroke(context, path, "white", 4.5);
      this.stroke(context, path, color, 2.2);
    }
  }

  nearest(distance) {
    let [best, least] = [null, Infinity];
    for (const shape of this.byArea.values()) {
      const own = distance(shape);
      if (own < least) [best, least] = [shape, own];
    }
    return best;
  }

  shapeAt(screenX, screenY) {
    const [x, y] = this.fromScreen(screenX, screenY);
    const context = this.picture.getContext("2d");
    context.resetTransform();
    const holds = (s) =>
      s.left <= x &&
      x <= s.right &&
      s.top <= y &&
      y <= s.bottom &&
      s.path &&
      context.isPointInPath(s.path, x, y, "evenodd");
    const under = this.shapes.find(holds);
    if (under) return under.area >= 0 ? under : null;
    const near = this.nearest((shape) => (shape.x - x) ** 2 + (shape.y - y) ** 2);
    return near && Math.hypot(near.x - x, near.y - y) * this.factor < 10 ? near : null;
  }

  point(shape, x, y) {
    const tip = element("tip");
    if (shape !== this.pointed) {
      this.pointed = shape;
      this.outline();
    }
    tip.hidden = !shape;
    if (!shape) return;
    const { text, detail, hasEnded } = this.scale;
    tip.replaceChildren(
      make("strong", `${nameOf(shape.area)}: ${text(shape.area)} `),
      make("span", hasEnded(shape.area) ? BASES[ENDED] : detail(shape.area)),
    );
    tip.style.left = `${Math.max(0, Math.min(this.width - tip.offsetWidth, x - tip.offsetWidth / 2))}px`;
    tip.style.top = `${y > tip.offsetHeight + 16 ? y - tip.offsetHeight - 16 : y + 22}px`;
  }

  listenToPointers() {
    const { canvas } = this;
    const down = new Map();
    let travel = 0;
    const place = (event) => {
      const box = canvas.getBoundingClientRect();
      return [event.clientX - box.left, event.clientY - box.top];
    };
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      travel = down.size ? Infinity : 0;
      down.set(event.pointerId, place(event));
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      const [[x, y], before] = [place(event), down.get(event.pointerId)];
      if (!before) return this.point(this.shapeAt(x, y), x, y);
      const other = [...down.values()].find((each) => each !== before);
      down.set(event.pointerId, [x, y]);
      travel += Math.hypot(x - before[0], y - before[1]);
      if (other) {
        const apart = (from) => Math.hypot(from[0] - other[0], from[1] - other[1]) || 1;
        this.zoomBy(apart([x, y]) / apart(before), ...other);
      } else if (this.zoom > 1) {
        this.look(this.zoom, this.fromScreen(this.width / 2 + before[0] - x, this.height / 2 + before[1] - y));
      }
    };
    canvas.onpointerup = (event) => {
      const shape = down.delete(event.pointerId) && travel < 6 && this.shapeAt(...place(event));
      if (!shape) return;
      this.choose(shape.area);
      this.point(shape, ...place(event));
    };
    canvas.onpointercancel = (event) => down.delete(event.pointerId);
    // After a tap the label stays, since the details may be out of sight.
    canvas.onpointerleave = (event) => event.pointerType === "touch" || this.point(null);
    canvas.ondblclick = (event) => this.zoomBy(2, ...place(event));
    // A plain wheel scrolls the page. A touchpad's pinch arrives as a wheel with Ctrl.
    const wheel = (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.zoomBy(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100), ...place(event));
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
    element("zoom-in").onclick = () =>
      this.look(2 * this.zoom, this.zoom === 1 && this.chosen ? [this.chosen.x, this.chosen.y] : this.center);
    element("zoom-out").onclick = () => this.zoomBy(0.5);
    element("zoom-reset").onclick = () => this.look(1, this.center);
  }

  step(east, south) {
    const from = this.pointed ?? this.chosen;
    const [x, y] = from ? [from.x, from.y] : this.center;
    const next = this.nearest((shape) => {
      const [along, across] = [
        (shape.x - x) * east + (shape.y - y) * south,
        (shape.x - x) * south - (shape.y - y) * east,
      ];
      return !from ? Math.hypot(along, across) : along > 0 ? along + 2 * Math.abs(across) : Infinity;
    });
    if (!next) return;
    const [left, top] = this.toScreen(next);
    if (left < 10 || top < 10 || left > this.width - 10 || top > this.height - 10)
      this.look(this.zoom, [next.x, next.y]);
    this.point(next, ...this.toScreen(next));
    element("spoken").textContent = element("tip").textContent;
  }

  listenToKeys() {
    const zoom = (ratio) => () => this.zoomBy(ratio, ...(this.pointed ? this.toScreen(this.pointed) : []));
    const open = () => this.pointed && this.choose(this.pointed.area);
    const actions = {
      ArrowLeft: () => this.step(-1, 0),
      ArrowRight: () => this.step(1, 0),
      ArrowUp: () => this.step(0, -1),
      ArrowDown: () => this.step(0, 1),
      "+": zoom(2),
      "=": zoom(2),
      "-": zoom(0.5),
      0: () => this.look(1, this.center),
      Enter: open,
      " ": open,
      Escape: () => {
        this.point(null);
        this.choose(null);
      },
    };
    this.canvas.onkeydown = (event) => {
      if (!Object.hasOwn(actions, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      actions[event.key]();
    };
    this.canvas.onblur = () => this.point(null);
  }
}
