"use strict";
const decoded = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;

for (const element of document.querySelectorAll(".map")) {
  const map = JSON.parse(element.querySelector("script").textContent);
  const codes = new Uint16Array(decoded(map.codes));
  const periods = new Float32Array(decoded(map.periods));
  const canvas = element.querySelector("canvas");
  const [columns, rows = 1] = map.axes.map((axis) => axis.values.length);
  canvas.width = columns;
  canvas.height = rows;

  const pen = canvas.getContext("2d");
  codes.forEach((code, cell) => {
    pen.fillStyle = map.kinds[code][1];
    pen.fillRect(Math.floor(cell / rows), rows - 1 - (cell % rows), 1, 1);
  });

  const point = (event) => {
    const box = canvas.getBoundingClientRect();
    const index = (share, count) => Math.min(Math.max(Math.floor(share * count), 0), count - 1);
    const place = [
      index((event.clientX - box.left) / box.width, columns),
      index((box.bottom - event.clientY) / box.height, rows),
    ];
    const cell = place[0] * rows + place[1];
    const where = map.axes.map((axis, k) => `${axis.name} = ${axis.values[place[k]]}`).join(", ");
    const period = Number.isFinite(periods[cell]) ? `, period ${+periods[cell].toPrecision(6)}` : "";
    element.querySelector("output").textContent = `${where}: ${map.kinds[codes[cell]][0]}${period}`;
  };
  for (const kind of ["mousemove", "pointerdown"]) canvas.addEventListener(kind, point);
}

for (const shape of document.querySelectorAll("[data-region]")) {
  shape.addEventListener("click", () => {
    const details = document.getElementById(`region-${shape.dataset.region}`);
    details.open = true;
    details.scrollIntoView({ block: "nearest" });
  });
}
