// The frame player. Its data comes from player.py; lengths are millimetres unless they are rows or columns.
"use strict";
(() => {
  const byId = (id) => document.getElementById(id);
  const data = JSON.parse(byId("player-data").textContent);
  const [panes, position, play, viewChoice] = ["panes", "position", "play", "view"].map(byId);
  const ZOOMED_MM = 130;
  const CANVAS_PIXELS = 560;
  const scratch = document.createElement("canvas");
  let cells = [];
  let timer = null;

  function element(name, text, className) {
    return Object.assign(document.createElement(name), { textContent: text, className: className || "" });
  }

  // Marching squares over a mask given as run lengths; the path's units are millimetres.
  function outline(runs, plane) {
    const pixels = new Uint8Array(plane.rows * plane.columns);
    let end = 0;
    runs.forEach((length, index) => pixels.fill(index % 2, end, (end += length)));
    const at = (row, column) => (column >= 0 && column < plane.columns && pixels[row * plane.columns + column]) || 0;
    const [dx, dy] = [plane.width / plane.columns, plane.height / plane.rows];
    const sides = [[0.5, 0], [1, 0.5], [0.5, 1], [0, 0.5]];
    const path = new Path2D();
    for (let row = Math.floor(runs[0] / plane.columns) - 1; row <= end / plane.columns; row++) {
      for (let column = -1; column < plane.columns; column++) {
        const corners = [at(row, column), at(row, column + 1), at(row + 1, column + 1), at(row + 1, column)];
        sides
          .filter((_, side) => corners[side] !== corners[(side + 1) % 4])
          .forEach(([x, y], count) => path[count % 2 ? "lineTo" : "moveTo"]((column + 0.5 + x) * dx, (row + 0.5 + y) * dy));
      }
    }
    return path;
  }

  function paint(context, sheet, plane) {
    const top = Number(position.value) * sheet.pitch;
    context.imageSmoothingQuality = "high";
    context.drawImage(sheet.image, 0, top, sheet.columns, sheet.rows, 0, 0, plane.width, plane.height);
  }

  function addTinted(context, sheet, plane, colour) {
    Object.assign(scratch, { width: context.canvas.width, height: context.canvas.height });
    const layer = scratch.getContext("2d");
    layer.setTransform(context.getTransform());
    paint(layer, sheet, plane);
    layer.globalCompositeOperation = "multiply";
    layer.fillStyle = colour;
    layer.fillRect(0, 0, plane.width, plane.height);
    context.save();
    context.resetTransform();
    context.globalCompositeOperation = "lighter";
    context.drawImage(scratch, 0, 0);
    context.restore();
  }

  function annotate(context, plane) {
    const { width, height } = context.canvas;
    context.resetTransform();
    Object.assign(context, { font: "22px sans-serif", fillStyle: "#fff", textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { shadowColor: "#000", shadowBlur: 5 });
    const places = [[14, height / 2], [width - 14, height / 2], [width / 2, 16], [width / 2, height - 14]];
    places.forEach(([x, y], side) => context.fillText(plane.letters[side], x, y));
    context.textAlign = "left";
    context.fillText(plane.name, 8, 16);
  }

  function drawCell({ canvas, column, number }) {
    const view = data.views[viewChoice.selectedIndex];
    const plane = view.planes[number];
    const widest = Math.max(...view.planes.map((each) => each.width));
    const zoomed = byId("zoom").checked;
    const side = Math.min(ZOOMED_MM, widest);
    const [width, height] = zoomed ? [side, side] : [widest, plane.height];
    const [x, y] = zoomed ? plane.focus : [plane.width / 2, plane.height / 2];
    const scale = CANVAS_PIXELS / width;
    Object.assign(canvas, { width: CANVAS_PIXELS, height: Math.max(Math.round(height * scale), 1) });
    const context = canvas.getContext("2d");
    context.fillRect(0, 0, canvas.width, canvas.height);
    context.setTransform(scale, 0, 0, scale, (width / 2 - x) * scale, (height / 2 - y) * scale);
    if (column === "overlay") {
      addTinted(context, view.sheets[(view.compared ?? data.compared)[0]][number], plane, "#f0f");
      addTinted(context, view.sheets[(view.compared ?? data.compared)[1]][number], plane, "#0f0");
      context.globalCompositeOperation = "multiply";
      context.drawImage(view.shading[number].image, 0, 0, plane.width, plane.height);
      context.globalCompositeOperation = "source-over";
    } else {
      paint(context, view.sheets[column][number], plane);
    }
    for (const target of byId("contours")?.checked ? data.targets : []) {
      Object.assign(context, { strokeStyle: target.colour, lineCap: "round" });
      for (const [runs, pixels] of [[target.itv, 1.3], [target.gtv?.[position.value], 3]]) {
        context.lineWidth = pixels / scale;
        if (runs) context.stroke(outline(runs[viewChoice.selectedIndex][number], plane));
      }
    }
    annotate(context, plane);
  }

  function draw() {
    const frame = data.frames[position.value];
    const badge = element("span", frame.verdict, `badge ${frame.verdict}`);
    byId("readout").replaceChildren(element("b", frame.label), " ", badge, " ", frame.reasons.join(" "));
    cells.forEach(drawCell);
  }

  function step() {
    position.value = (Number(position.value) + 1) % data.frames.length;
    draw();
    const [now, next] = data.frames.slice(position.value);
    const seconds = next && next.index === now.index + 1 ? next.time - now.time : 0.4;
    timer = setTimeout(step, 1000 * Math.min(seconds, 1));
  }

  function setPlaying(playing) {
    clearTimeout(timer);
    timer = null;
    play.textContent = playing ? "Pause" : "Play";
    if (playing) step();
  }

  function showFrame(index) {
    const distances = data.frames.map((frame) => Math.abs(frame.index - index));
    setPlaying(false);
    position.value = distances.indexOf(Math.min(...distances));
    draw();
    if (data.frames[position.value].index !== index) {
      byId("readout").append(element("i", ` Frame ${index} is not in this report; this is the nearest.`));
    }
  }

  // A view may have series of its own.
  function layOut() {
    const { planes, series: own, compared } = { ...data, ...data.views[viewChoice.selectedIndex] };
    const series = compared ? [...own, { name: "overlay", title: "Overlay" }] : own;
    const columns = series.map(({ name }) => name);
    // A single image column would make three huge rows, so its planes go side by side.
    const headings = columns.length > 1 ? series.map(({ title }) => title) : [];
    cells = planes.flatMap((_, number) => columns.map((column) => ({ canvas: element("canvas", ""), column, number })));
    cells.forEach(({ canvas, column, number }) => Object.assign(canvas.dataset, { column, plane: planes[number].name }));
    panes.style.gridTemplateColumns = `repeat(${headings.length || planes.length}, minmax(min(150px, 15%), 480px))`;
    panes.replaceChildren(...headings.map((text) => element("div", text)), ...cells.map((cell) => cell.canvas));
    draw();
  }

  function start() {
    play.addEventListener("click", () => setPlaying(timer === null));
    position.addEventListener("input", () => showFrame(data.frames[position.value].index));
    viewChoice.addEventListener("change", layOut);
    for (const control of [byId("zoom"), byId("contours")]) control?.addEventListener("change", draw);
    document.addEventListener("click", (event) => {
      const link = event.target.closest("[data-frame]");
      if (link) showFrame(Number(link.dataset.frame));
    });
    layOut();
    panes.dataset.ready = "true";
  }

  const loads = data.views
    .flatMap((view) => [...Object.values(view.sheets).flat(), ...view.shading.filter(Boolean)])
    .map((sheet) => new Promise((onload, onerror) => {
      sheet.image = Object.assign(new Image(), { onload, onerror, src: sheet.url });
    }));
  Promise.all(loads).then(start, () => panes.replaceChildren(element("div", "The pictures could not be read.")));
})();
