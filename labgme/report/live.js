// Swap in each new view of the run, keeping the scroll position and whichever sections are unfolded.
let shown = null;

async function refresh() {
  try {
    const response = await fetch(".", { cache: "no-store", headers: shown ? { "If-None-Match": shown } : {} });
    if (response.status === 200) {
      const next = new DOMParser().parseFromString(await response.text(), "text/html");
      const main = document.adoptNode(next.querySelector("main"));
      await Promise.allSettled([...main.querySelectorAll("img")].map((image) => document.hidden || image.decode()));
      for (const section of document.querySelectorAll("details[open]")) {
        main.querySelector(`#${section.id}`)?.setAttribute("open", "");
      }
      document.querySelector("main").replaceWith(main);
      document.title = next.title;
      shown = response.headers.get("ETag");
    }
    document.getElementById("offline").hidden = response.status < 400;
  } catch {
    document.getElementById("offline").hidden = false;
    // Whatever answers on this port later is another run, so a page that has lost its process stays as it is.
    const ending = document.getElementById("ending");
    if (ending.textContent === "running") ending.textContent = "disconnected";
    return;
  }
  setTimeout(refresh, 1000);
}

refresh();
