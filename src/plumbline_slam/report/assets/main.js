// Hands each drawing its part of the run's data.
"use strict";

const CHART_AXES = { position: linearAxis, rotation: linearAxis, sigma: logAxis };

async function showReport(data) {
  showScene(document.getElementById("scene"), data);
  for (const [name, makeAxis] of Object.entries(CHART_AXES)) {
    const canvas = document.getElementById(`${name}-chart`);
    if (canvas) showChart(canvas, data.charts.lines[name], makeAxis, data.charts);
  }
  await showPlan(document.getElementById("plan"), data);
  document.body.classList.add("ready");
}

showReport(JSON.parse(document.getElementById("data").textContent));
