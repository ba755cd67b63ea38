// Every figure is drawn, seen or not, as printing waits for none. They take turns, and the nearest comes first.
async function drawFigures() {
  const waiting = new Set(document.querySelectorAll(".figure"));
  const distance = (place) => Math.abs(place.getBoundingClientRect().top);
  while (waiting.size) {
    const place = [...waiting].reduce((one, other) => (distance(other) < distance(one) ? other : one));
    const data = place.querySelector("script");
    waiting.delete(place);
    data.remove();
    await Bokeh.embed.embed_item(JSON.parse(data.textContent), place).catch(console.error);
    place.removeAttribute("aria-busy");
  }
}
drawFigures();

for (const link of document.querySelectorAll("nav a[href^='#sample-']")) {
  link.addEventListener("click", () => { document.querySelector(link.hash).open = true; });
}

const openedForPrint = new Set();
addEventListener("beforeprint", () => {
  for (const section of document.querySelectorAll("details:not([open])")) {
    openedForPrint.add(section);
    section.open = true;
  }
});
addEventListener("afterprint", () => {
  for (const section of openedForPrint) section.open = false;
  openedForPrint.clear();
});
