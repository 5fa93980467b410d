const data = JSON.parse(document.getElementById("map-data").textContent);
const svg = document.querySelector("#map > svg");
const tip = document.getElementById("map-tip");
const buttons = document.getElementById("map-buttons");
const NEAR_PX = 16, CLOSEST = 500;
let view = data.home, grabbed = null;

function show(box) {
  view = box;
  svg.setAttribute("viewBox", box.join(" "));
  svg.style.setProperty("--zoom", box[2] / data.home[2]);
  tip.hidden = true;
}

function under(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
}

function zoom(factor, about = { x: view[0] + view[2] / 2, y: view[1] + view[3] / 2 }) {
  const widest = 2 * Math.max(data.whole[2], data.home[2]);
  const k = Math.min(Math.max(view[2] / factor, data.home[2] / CLOSEST), widest) / view[2];
  show([about.x + k * (view[0] - about.x), about.y + k * (view[1] - about.y), k * view[2], k * view[3]]);
}

function name(event) {
  const point = under(event), frame = svg.getBoundingClientRect();
  let nearest = null, least = NEAR_PX * view[2] / frame.width;
  for (const node of data.nodes) {
    const distance = Math.hypot(node[0] - point.x, node[1] - point.y);
    if (distance < least) [nearest, least] = [node, distance];
  }
  tip.hidden = !nearest;
  if (!nearest) return;
  tip.textContent = nearest[2] + "\n" + nearest[3];
  tip.style.left = Math.max(0, Math.min(event.clientX - frame.left + 14, frame.width - tip.offsetWidth)) + "px";
  tip.style.top = event.clientY - frame.top + 16 + "px";
}

svg.addEventListener("pointerdown", event => {
  grabbed = under(event);
  svg.setPointerCapture(event.pointerId);
  name(event);
});
svg.addEventListener("pointermove", event => {
  if (!grabbed) return name(event);
  const point = under(event);
  show([view[0] + grabbed.x - point.x, view[1] + grabbed.y - point.y, view[2], view[3]]);
});
svg.addEventListener("lostpointercapture", () => { grabbed = null; });
svg.addEventListener("mouseleave", () => { tip.hidden = true; });
svg.addEventListener("dblclick", event => zoom(2, under(event)));
svg.addEventListener("wheel", event => {
  if (!event.ctrlKey && !event.metaKey) return;  // otherwise the page scrolls, as readers expect
  event.preventDefault();
  zoom(event.deltaY < 0 ? 1.25 : 0.8, under(event));
}, { passive: false });
buttons.addEventListener("click", event => {
  const wanted = event.target.dataset.view;
  if (wanted === "in" || wanted === "out") zoom(wanted === "in" ? 2 : 0.5);
  else if (wanted) show(data[wanted]);
});
buttons.hidden = false;

// A status page reloads itself, and should come back as the reader left it.
const layers = [...document.querySelectorAll("input[name=layer]")];
const key = JSON.stringify([location.pathname, data.home, data.nodes.length]);
addEventListener("pagehide", () => sessionStorage.setItem(key, JSON.stringify([view, layers.findIndex(each => each.checked)])));
const [leftView, leftLayer] = JSON.parse(sessionStorage.getItem(key)) ?? [view, -1];
show(leftView);
if (layers[leftLayer]) layers[leftLayer].checked = true;
