// Unpacks the report's data, and draws its maps and charts.

async function unpack() {
  const text = atob(document.getElementById("data").textContent), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

async function drawReport() {
  const { maps, charts, base, words } = await unpack();
  const breathe = () => new Promise((resume) => setTimeout(resume)); // the page stays usable
  for (const [index, { layers, box }] of maps.entries()) {
    const host = document.getElementById(`map-${index}`);
    const map = new DriveMap(host, { words, base, extent: () => box });
    map.ratio = 2; // sharp on paper too
    map.layers = layers.map((layer) => new Layer(layer));
    map.drawLegend(host.nextElementSibling);
    map.fit();
    map.paint();
    map.compose();
    await breathe();
  }
  for (const [index, chart] of charts.entries()) {
    await Bokeh.embed.embed_item(chart, `chart-${index}`);
    await breathe();
  }
  document.body.dataset.ready = "true";
}

drawReport().catch((error) => {
  const notice = document.getElementById("undrawn");
  notice.hidden = false;
  document.querySelector("header").after(notice);
  throw error;
});
