// Draws the charts in view at the width that they have, and switches between segments.
const all = (selector) => [...document.querySelectorAll(selector)];
const shared = JSON.parse(document.getElementById("chart-config").textContent);
const config = { ...shared, font: getComputedStyle(document.body).fontFamily };
const drawn = new Map();

async function draw(chart) {
  const width = chart.clientWidth;
  if (!width || drawn.get(chart)?.width === width) return;
  drawn.get(chart)?.finalize();
  const spec = JSON.parse(chart.nextElementSibling.textContent);
  const frame = { width, height: 230, padding: 2, autosize: { type: "fit-x", contains: "padding" }, config };
  try {
    const { finalize } = await vegaEmbed(chart, { ...frame, ...spec }, { renderer: "svg", actions: false });
    drawn.set(chart, { width, finalize });
  } catch (error) {
    chart.textContent = "This chart could not be drawn. Its figures are in the CSV files.";
    console.error(error);
  }
}

// One pass at a time, so that no chart is drawn twice at once. data-drawn tells a script when it may print.
let passes = Promise.resolve();
let waiting = 0;
function drawAll() {
  waiting += 1;
  delete document.body.dataset.drawn;
  passes = passes.then(async () => {
    for (const chart of all(".chart")) await draw(chart);
    if (--waiting === 0) document.body.dataset.drawn = "";
  });
}

document.querySelector(".picker select")?.addEventListener("change", ({ target }) => {
  all(".segment").forEach((segment, n) => (segment.hidden = n !== target.selectedIndex));
  drawAll();
});
addEventListener("resize", drawAll);
addEventListener("beforeprint", () => all("details").forEach((details) => (details.open = true)));
drawAll();
