// A figure is a link to itself, so that it can be opened at full size.
document.addEventListener("DOMContentLoaded", () => {
  for (const image of document.querySelectorAll("article img:not(a img)")) {
    const link = document.createElement("a");
    link.href = image.src;
    link.title = "Open at full size";
    image.replaceWith(link);
    link.append(image);
  }
});

// A phone, or a Mac, draws no scroll bar until one scrolls. So say when a formula or a table goes on.
document.addEventListener("DOMContentLoaded", () => {
  for (const content of document.querySelectorAll("article div.math, article table")) {
    const box = scrollingBox(content);
    if (!box) continue;
    const hint = document.createElement("p");
    hint.className = "scroll-hint";
    hint.textContent = `Scroll sideways to see the whole ${content.matches("table") ? "table" : "formula"} →`;
    box.before(hint);

    const update = () => (hint.hidden = box.scrollWidth <= box.clientWidth + 1);
    new ResizeObserver(update).observe(box);
    new MutationObserver(update).observe(box, { childList: true }); // MathJax typesets after the page loads
    document.fonts.addEventListener("loadingdone", update);
    update();
  }
});

function scrollingBox(content) {
  for (let box = content; !box.matches("article"); box = box.parentElement) {
    if (["auto", "scroll"].includes(getComputedStyle(box).overflowX)) return box;
  }
  return null;
}
