// An open protocol: its edits, its card, saving it, and noticing when its files change on disk.

import { ask, events, oneAtATime } from "./api.js";
import { byId, confirmed, labelled, make, setAvailable } from "./dom.js";
import * as form from "./form.js";
import * as results from "./results.js";
import { hideNotice, showNotice, showStatus } from "./status.js";

export class OpenProtocol {
  kind = "protocol";
  #history = [];
  #pending = {}; // changes that the server has not seen yet
  #untaken = {}; // and those that it could not read
  #edited = null; // resolves once the server has answered them
  #inputs = null;
  #noticedDigest = null;
  #isClosed = false;
  #isSaving = false;

  /** `profiles` are the user's own, by their names in the folder. */
  constructor(draft, profiles, changes = {}) {
    this.draft = draft;
    this.savedText = draft.text;
    this.profiles = profiles;
    form.forgetTyping();
    form.listen(() => results.invalidate(), (each) => this.change(each));
    results.listen((each) => this.change(each), (text) => this.setText(text));
    results.clear(true);
    this.change(changes);
  }

  get hasEdits() {
    return this.draft.text !== this.savedText;
  }

  close() {
    this.#isClosed = true;
  }

  change(changes) {
    Object.assign(this.#pending, changes);
    results.invalidate();
    this.#edited = this.#edit();
    return this.#edited;
  }

  setText(text, isUndo = false) {
    if (!isUndo) this.#history.push(this.draft.text);
    form.forgetTyping();
    this.#pending = {};
    this.#untaken = {};
    this.draft = { ...this.draft, text };
    return this.change({});
  }

  undo() {
    if (Object.keys(this.#untaken).length) this.setText(this.draft.text, true);
    else if (this.#history.length) this.setText(this.#history.pop(), true);
  }

  #edit = oneAtATime(async () => {
    const [before, changes] = [this.draft.text, { ...this.#untaken, ...this.#pending }];
    this.#pending = {};
    const reply = await ask("edit", { draft: this.draft, changes });
    if (this.#isClosed || this.draft.text !== before) return;
    if (reply.event !== "form") {
      this.#pending = { ...changes, ...this.#pending };
      showStatus("fail", reply.text);
      return;
    }
    if (reply.text !== before) this.#history.push(before);
    this.draft = { ...this.draft, text: reply.text };
    this.#untaken = Object.fromEntries(reply.untaken.map((key) => [key, changes[key]]));
    this.#inputs = reply.inputs;
    this.#offerOwnProfiles(reply.fields.find((field) => field.key === "scanner"));
    form.showFields(reply.fields, [...reply.untaken, ...Object.keys(this.#pending)]);
    this.#showFile();
    if (form.isTyping() || Object.keys(this.#pending).length) return;
    if (reply.refusals.length) return this.#refuse(reply.refusals);
    form.showRefusals([]);
    this.#design(reply.fields);
  });

  /** Paths in a protocol start from its own folder. */
  #offerOwnProfiles(field) {
    const upwards = "../".repeat(this.draft.path.split("/").length - 1);
    const own = this.draft.path.replace(/[^/]*$/, "");
    const names = this.profiles.map((name) => (name.startsWith(own) ? name.slice(own.length) : upwards + name));
    field.choices = [...field.choices, ...names];
    field.is_choice = true;
  }

  #showFile() {
    byId("file-name").textContent = this.draft.path;
    document.title = `${this.draft.path} · seqdesign`;
    byId("unsaved").hidden = !this.hasEdits && this.draft.digest !== "";
    byId("text").textContent = this.draft.text;
    setAvailable(byId("undo"), this.#history.length > 0);
  }

  #refuse(refusals) {
    form.showRefusals(refusals);
    const { key, message } = refusals[0];
    const more = refusals.length > 1 ? ` (and ${refusals.length - 1} more)` : "";
    showStatus("fail", `Refused. ${key ? `${key}: ` : ""}${message}${more}`);
  }

  async #design(fields, mayRetry = true) {
    const signal = results.invalidate();
    const { draft } = this;
    let design = null;
    for await (const event of events("card", { draft }, signal)) {
      if (event.event === "card") {
        design = { card: event, fields, text: draft.text, isDesign: true };
        results.show(design);
      } else if (event.event === "shortest") {
        design.shortest = event;
        results.render();
      } else if (event.event === "step") {
        if (!design) showStatus("pending", `${event.text}…`);
      } else if (design) {
        if (event.text) showNotice("warn", `The shortest TE and TR were not found. ${event.text}`);
      } else if (event.refusals) {
        this.#refuse(event.refusals);
      } else if (event.event === "cancelled" && mayRetry) {
        // An older request of this page can overtake a newer one on its way.
        return this.#design(fields, false);
      } else {
        showStatus("fail", event.text ?? "Another tab of the browser took over. Change a key to go on.");
      }
    }
  }

  async saveAs() {
    const name = make("input", { value: this.draft.path.split("/").pop(), required: true });
    if (await confirmed("Save the protocol under another name", "Save", labelled("Name", name))) {
      await this.save(name.value.trim());
    }
  }

  async save(fileName = this.draft.path.split("/").pop(), consent = "") {
    form.flush();
    await this.#edited; // The click on Save may be what ended the typing.
    if (Object.keys(this.#pending).length) return showNotice("fail", "Nothing was saved: the last change failed.");
    if (Object.keys(this.#untaken).length) {
      return showNotice("fail", "Nothing was saved, as a field cannot be read. Correct it first.");
    }
    const request = { draft: this.draft, file_name: fileName, preview: byId("with-preview").checked, consent };
    let saved = null;
    this.#isSaving = true;
    for await (const event of events("save", request)) {
      this.#isSaving = false;
      if (event.event === "question") {
        const words = make("p", {}, `${event.text} Saving may replace what is there.`);
        if (await confirmed("Replace files on disk?", "Replace", words)) await this.save(fileName, event.consent);
      } else if (event.event === "saved") {
        saved = event;
        this.#takeSaved(event.draft);
        showNotice("pending", `Saved ${saved.draft.path}. Writing ${saved.output}…`, {});
      } else if (event.event === "designed") {
        showNotice("skipped", `Saved ${saved.draft.path}, and wrote its files into ${saved.output}.`);
      } else if (event.text && event.event !== "step") {
        const done = saved ? `Saved ${saved.draft.path}, but wrote nothing into ${saved.output}.` : "Nothing was saved.";
        showNotice("fail", `${done}\n${event.text.replace(/^protocol: /gm, "")}`);
      }
    }
  }

  #takeSaved(draft) {
    const isRenamed = draft.path !== this.draft.path;
    this.savedText = draft.text;
    this.draft = { ...draft, text: this.draft.text };
    if (this.#isClosed) return;
    this.#showFile();
    if (isRenamed) this.change({});
  }

  /** A protocol without edits follows its file. One with edits waits for the user's choice. */
  async checkDisk() {
    const { draft } = this;
    const found = await ask("protocol_on_disk", { draft });
    if (this.#isClosed || this.#isSaving || draft !== this.draft) return;
    if (found.event !== "on_disk") return results.invalidate(found.text);
    if (draft.digest && found.digest !== draft.digest && found.digest !== this.#noticedDigest) {
      this.#noticedDigest = found.digest;
      const choices = { "Load it": () => this.#reload(), "Keep mine": hideNotice };
      if (!found.digest) showNotice("warn", `${draft.path} is no longer on disk. Save writes it again.`);
      else if (this.hasEdits || form.isTyping()) showNotice("warn", `${draft.path} has changed on disk.`, choices);
      else await this.#reload();
    } else if (this.#inputs !== null && found.inputs !== this.#inputs) {
      await this.change({});
    }
  }

  async #reload() {
    const reply = await ask("protocol", { path: this.draft.path });
    if (this.#isClosed) return;
    if (reply.event !== "draft") {
      return showNotice("fail", `The file changed on disk, and the page still shows the earlier text.\n${reply.text}`);
    }
    showNotice("skipped", `${this.draft.path} changed on disk, and has been loaded again.`);
    this.savedText = reply.draft.text;
    this.draft = { ...reply.draft, text: this.draft.text };
    await this.setText(reply.draft.text);
  }
}
