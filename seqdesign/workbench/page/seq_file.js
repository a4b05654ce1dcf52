// An open .seq file, which may be anyone's. It is only ever read.

import { ask } from "./api.js";
import { byId, fill, make, options, tableRows } from "./dom.js";
import * as results from "./results.js";
import { showStatus } from "./status.js";

export class OpenSeqFile {
  kind = "file";
  hasEdits = false;
  #stamp = null;
  #isClosed = false;

  /** `scanner` may be empty: a verdict for a scanner that nobody chose would mislead. */
  constructor(path, scanner, scanners) {
    this.path = path;
    const select = byId("file-scanner");
    const names = [...new Set([...scanners, scanner].filter(Boolean))];
    fill(select, make("option", { value: "" }, "Choose one"), options(names));
    select.value = scanner;
    select.onchange = () => this.#open();
    byId("file-name").textContent = path;
    byId("unsaved").hidden = true;
    document.title = `${path} · seqdesign`;
    fill(byId("file-rows"));
    results.clear(false);
    this.#open();
  }

  close() {
    this.#isClosed = true;
  }

  get #request() {
    return { path: this.path, scanner: byId("file-scanner").value };
  }

  async #open() {
    const signal = results.invalidate("Reading and checking the file…");
    this.#stamp = null;
    const file = await ask("file", this.#request);
    if (signal.aborted) return;
    this.#stamp = file.stamp ?? null;
    const view = file.event === "file" ? await ask("view", { key: file.key }) : file;
    if (signal.aborted) return;
    if (view.event !== "view") {
      return showStatus("fail", `Not checked. ${view.text ?? "Another tab of the browser opened a file meanwhile."}`);
    }
    fill(byId("file-rows"), tableRows(view.rows));
    const verdicts = view.verdict ? [{ ...view.verdict, key: file.key }] : [];
    const card = { rows: view.definitions, notes: [], verdicts, whole: file.key };
    results.show({ card, isDesign: false }, view);
  }

  async checkDisk() {
    const stamp = this.#stamp;
    const found = await ask("file_on_disk", this.#request);
    if (this.#isClosed || stamp === null || stamp !== this.#stamp) return;
    if (found.event !== "on_disk") results.invalidate(found.text);
    else if (found.stamp !== stamp) await this.#open();
  }
}
