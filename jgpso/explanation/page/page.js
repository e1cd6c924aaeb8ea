const collator = new Intl.Collator(undefined, { numeric: true });

// Empty cells come last in either direction.
function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const compare = heading.classList.contains("text") ? collator.compare : (a, b) => Math.sign(a - b);
  const entries = [...body.rows].map((row) => {
    const cell = row.cells[heading.cellIndex];
    return { row, key: cell.textContent && (cell.dataset.key ?? cell.textContent) };
  });
  entries.sort((a, b) => (a.key && b.key ? sign * compare(a.key, b.key) : !a.key - !b.key));
  body.replaceChildren();
  for (const { row } of entries) body.append(row);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  heading.closest(".scroll").scrollTop = 0;
}

for (const heading of document.querySelectorAll(".scroll th")) heading.addEventListener("click", () => sortBy(heading));
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
