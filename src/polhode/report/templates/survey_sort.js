const table = document.getElementById("catalog");
const headings = [...table.tHead.rows[0].cells];
headings.forEach((heading, column) => heading.addEventListener("click", () => {
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  headings.forEach((other) => other.removeAttribute("aria-sort"));
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[column];
    return [cell.dataset.value ? Number(cell.dataset.value) : cell.textContent.trim(), row];
  });
  // Empty cells go last in both directions.
  keyed.sort(([a], [b]) => a === "" || b === "" ? (a === "") - (b === "")
    : sign * (typeof a === "number" ? a - b : a.localeCompare(b)));
  table.tBodies[0].append(...keyed.map(([, row]) => row));
}));
