// Starts the page, and opens protocols and files.

import { ask } from "./api.js";
import { byId, confirmed, fill, labelled, make, options } from "./dom.js";
import { OpenProtocol } from "./protocol.js";
import { OpenSeqFile } from "./seq_file.js";
import { hideNotice, showNotice, showStatus } from "./status.js";
import { showTab } from "./tabs.js";

const FIRST_STARTER = "spiral";
const FIRST_SCANNER = "siemens_prisma";
const DISK_CHECK_MS = 1500;

let folder = null; // the server's reply to "start"
let open = null;

function begin(kind, create) {
  open?.close();
  hideNotice();
  for (const element of document.querySelectorAll("[data-for]")) element.hidden = element.dataset.for !== kind;
  open = create();
  showTab(kind === "file" ? "sequence" : "card");
}

function beginProtocol(reply, scanner) {
  if (reply.event !== "draft") return showNotice("fail", reply.text);
  begin("protocol", () => new OpenProtocol(reply.draft, folder.profiles, scanner ? { scanner } : {}));
}

async function openPath(path, scanner) {
  if (!path.toLowerCase().endsWith(".seq")) return beginProtocol(await ask("protocol", { path }), scanner);
  begin("file", () => new OpenSeqFile(path, scanner ?? "", [...folder.scanners, ...folder.profiles]));
}

/** A starter is written for a bundled scanner. One of the user's own is then set as a key. */
async function openStarter(kind, scanner) {
  const isBundled = folder.scanners.includes(scanner);
  const reply = await ask("starter", { kind, scanner: isBundled ? scanner : FIRST_SCANNER });
  beginProtocol(reply, isBundled ? null : scanner);
}

/** The dialogs list the folder as it is now. */
async function refreshFolder() {
  const reply = await ask("start");
  if (reply.event === "start") folder = reply;
  else showStatus("fail", reply.text);
  return reply.event === "start";
}

function lossWarning() {
  return open?.hasEdits && make("p", { class: "message warn" }, "Your changes are not saved, and will be lost.");
}

byId("new").onclick = async () => {
  if (!(await refreshFolder())) return;
  const kind = make("select", {}, options(folder.starters));
  const scanner = make("select", {}, options([...new Set([...folder.scanners, ...folder.profiles, folder.scanner ?? FIRST_SCANNER])]));
  kind.value = FIRST_STARTER;
  scanner.value = folder.scanner ?? FIRST_SCANNER;
  const body = [labelled("Starter", kind), labelled("Scanner", scanner), lossWarning()];
  if (await confirmed("Start a new protocol", "Start", body)) await openStarter(kind.value, scanner.value);
};

byId("open").onclick = async () => {
  if (!(await refreshFolder())) return;
  const names = [...folder.protocols, ...folder.sequences];
  if (!names.length) return showNotice("skipped", `${folder.folder} holds no protocol and no .seq file.`);
  const path = make("select", {}, options(names));
  const body = [make("p", { class: "note" }, `In ${folder.folder}`), labelled("File", path), lossWarning()];
  if (!(await confirmed("Open a protocol or a .seq file", "Open", body))) return;
  await openPath(path.value, folder.sequences.includes(path.value) ? folder.scanner : null);
};

byId("save").onclick = () => open.save();
byId("save-as").onclick = () => open.saveAs();
byId("undo").onclick = () => open.undo();
document.addEventListener("keydown", (event) => {
  if (!(event.ctrlKey || event.metaKey) || event.key !== "s" || open?.kind !== "protocol") return;
  event.preventDefault();
  if (!byId("dialog").open) open.save();
});
window.addEventListener("beforeunload", (event) => {
  if (open?.hasEdits) event.preventDefault();
});

async function keepCheckingDisk() {
  if (!document.hidden) await open?.checkDisk();
  setTimeout(keepCheckingDisk, DISK_CHECK_MS);
}

if (await refreshFolder()) {
  fill(byId("footer"), make("span"), `seqdesign ${folder.version}, for research use.`);
  if (folder.target) await openPath(folder.target, folder.scanner);
  else await openStarter(FIRST_STARTER, folder.scanner ?? FIRST_SCANNER);
  setTimeout(keepCheckingDisk, DISK_CHECK_MS);
}
