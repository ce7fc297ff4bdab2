// On a fast site the second click of a double click lands on the page that the first one loaded,
// where the server cannot tell it from a new wish. The browser can: it counts the clicks.
addEventListener("click", (event) => {
  if (event.detail > 1 && event.target.closest("a, button")) event.preventDefault();
});
