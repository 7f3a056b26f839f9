// Notes. One is called saved only once it has come back from the journal.

const CONFIRM_WITHIN_MS = 4000;
const LISTED_NOTES = 20;

class Notes {
  constructor(address) {
    this.address = address;
    this.input = byId("note").elements[0];
    this.input.value = remembered("draft") ?? "";
    this.input.oninput = () => remembered("draft", this.input.value);
    for (const button of byId("taps").children) button.onclick = () => this.send(button.dataset.kind, "");
    byId("note").onsubmit = (event) => {
      event.preventDefault();
      this.send("text", this.input.value);
    };
    const style = { timeStyle: "medium", hourCycle: "h23" };
    try {
      this.clock = new Intl.DateTimeFormat("en", { ...style, timeZone: SETUP.timeZone ?? undefined });
    } catch {
      this.clock = new Intl.DateTimeFormat("en", style); // a zone that this browser does not know
    }
  }

  receipt(className, textContent, lastsMs) {
    Object.assign(byId("receipt"), { className, textContent });
    clearTimeout(this.timer);
    if (lastsMs) this.timer = setTimeout(() => this.receipt("", ""), lastsMs);
  }

  async send(kind, text) {
    const awaited = (this.awaited = { kind, text });
    this.receipt("", WORDS.sending);
    this.timer = setTimeout(() => this.receipt("fault", `✕ ${WORDS.unconfirmed}`), CONFIRM_WITHIN_MS);
    const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(awaited) };
    const answer = await fetch(this.address("note"), request).catch(() => null);
    if (answer?.ok || this.awaited !== awaited) return;
    this.receipt("fault", `✕ ${WORDS.notSaved}: ${answer ? await answer.text() : WORDS.unreachable}`);
  }

  // Lists a stored note, and returns its label.
  add({ kind, text, utc_s }) {
    const label = kind === "text" ? text : [WORDS.notes[kind], text].filter(Boolean).join(": "), list = byId("notes");
    list.prepend(element("li", list, { textContent: `${this.clock.format(utc_s * 1000)} ${label}` }));
    list.children[LISTED_NOTES]?.remove();
    const letters = (written) => written.replace(/[\s\p{Cc}\p{Cs}]/gu, ""); // as the server tidies it
    if (this.awaited?.kind === kind && letters(this.awaited.text) === letters(text)) {
      if (kind === "text" && this.input.value === this.awaited.text) remembered("draft", (this.input.value = ""));
      this.awaited = null;
      this.receipt("good", `✓ ${WORDS.saved}: ${label}`, 5000);
    }
    return label;
  }
}
