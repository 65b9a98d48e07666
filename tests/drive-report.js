// Put at the top of a report: watches it load, moves its slider, and leaves its findings in the page.
const found = { errors: [], labels: [] };
addEventListener("error", event => found.errors.push(String(event.message)), true);
addEventListener("securitypolicyviolation", event => found.errors.push("blocked " + event.blockedURI));

function checkLabels(svg) {
  const frame = svg.getBoundingClientRect();
  const boxes = [...svg.querySelectorAll("text")].map(text => [text.textContent, text.getBoundingClientRect()]);
  boxes.forEach(([text, box], index) => {
    if (box.left < frame.left || box.right > frame.right || box.top < frame.top || box.bottom > frame.bottom) {
      found.labels.push(`${svg.parentNode.id}: ${text} is cut`);
    }
    for (const [other, later] of boxes.slice(index + 1)) {
      const across = Math.min(box.right, later.right) - Math.max(box.left, later.left);
      const down = Math.min(box.bottom, later.bottom) - Math.max(box.top, later.top);
      if (across > 1 && down > 2) found.labels.push(`${svg.parentNode.id}: ${text} overlaps ${other}`);
    }
  });
}

addEventListener("load", () => {
  document.querySelectorAll("figure > svg").forEach(checkLabels);
  const slider = document.getElementById("threshold");
  found.stops = !slider ? [] : [slider.value, slider.min, slider.max].map(position => {
    slider.value = position;
    slider.dispatchEvent(new Event("input"));
    const line = document.querySelector("line.threshold");
    const text = id => document.getElementById(id)?.textContent;
    return { best: text("best"), probability: text("probability"), rise: line && line.getAttribute("y1") - line.getAttribute("y2") };
  });
  found.requests = performance.getEntriesByType("resource").map(entry => entry.name);
  found.foreign = document.querySelectorAll("img, b, iframe, a, link[href^='http'], [onerror]").length;
  found.figures = [...document.querySelectorAll("figure")].map(figure => figure.id.slice("figure-".length));
  document.body.textContent = "FOUND" + encodeURIComponent(JSON.stringify(found)) + "FOUND";
});
