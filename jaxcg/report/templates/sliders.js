// Nothing is computed here: `stops` holds every text and path that the library wrote for each stop of the sliders.
const byId = (id) => document.getElementById(id);
const sliders = [byId("slider0"), byId("slider1")]; // An arm without drop-outs has none.

function showOnly(parts, isShown) {
  for (const part of parts) part.toggleAttribute("hidden", !isShown(part));
}

function showArm(arm, stop) {
  sliders[arm].setAttribute("aria-valuetext", stops.strengths[stop]);
  byId(`strength${arm}`).textContent = stops.strengths[stop];
  byId(`assumption${arm}`).textContent = stops.assumptions[stop];
  byId(`curve${arm}`).setAttribute("d", stops.arms[arm].paths[stop]);
  document.querySelectorAll(`.summary${arm}`).forEach((cell, row) => {
    const [estimate, interval] = stops.summaries[arm][stop][row];
    cell.querySelector("b").textContent = estimate;
    cell.querySelector("small").textContent = interval;
  });
}

function showMeasure(card, [estimate, interval, p, verdict]) {
  card.querySelector(".estimate").textContent = estimate;
  card.querySelector(".interval").textContent = interval;
  card.querySelector(".p").textContent = p;
  showOnly(card.querySelectorAll(".tested"), () => p !== "");
  showOnly(card.querySelectorAll(".untested"), () => p === "");
  showOnly(card.querySelectorAll("[data-verdict]"), (part) => Number(part.dataset.verdict) === verdict);
}

// The axis of survival must hold both curves, and both of Kaplan-Meier's.
function showAxis(chosen) {
  const axis = Math.max(...stops.arms.flatMap((own, arm) => [own.axes[chosen[arm]], own.axes[stops.origin]]));
  byId("lines").setAttribute("viewBox", stops.boxes[axis]);
  showOnly(document.querySelectorAll("[data-axis]"), (part) => Number(part.dataset.axis) === axis);
}

function show() {
  const chosen = sliders.map((slider) => (slider ? slider.valueAsNumber : stops.origin));
  const [first, second] = chosen;
  sliders.forEach((slider, arm) => slider && showArm(arm, chosen[arm]));
  showAxis(chosen);
  const verdicts = new Set();
  for (const [measure, cells] of Object.entries(stops.cells)) {
    showMeasure(byId(measure), cells[first][second]);
    const [, , p, verdict] = cells[first][second];
    if (p !== "") verdicts.add(verdict); // A measure without a test disagrees with nothing.
  }
  byId("disagree")?.toggleAttribute("hidden", verdicts.size < 2);
  for (const marker of document.querySelectorAll(".marker")) {
    marker.setAttribute("cx", `${stops.places[first]}%`);
    marker.setAttribute("cy", `${100 - stops.places[second]}%`);
  }
}

for (const slider of sliders.filter(Boolean)) slider.addEventListener("input", show);
byId("reset").addEventListener("click", () => {
  for (const slider of sliders.filter(Boolean)) slider.value = stops.origin;
  show();
});
byId("controls").hidden = false;
byId("reset").hidden = false;
show();
