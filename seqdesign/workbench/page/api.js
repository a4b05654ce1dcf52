// Requests to the server. Addresses are relative, so each carries the token of the page's own.

const STOPPED = {
  event: "fault",
  text: "The workbench does not answer. Run seqdesign open again, and use the address that it prints.",
};

/** The one event that answers a quick request. */
export async function ask(name, request = {}) {
  for await (const event of events(name, request)) return event;
  return STOPPED;
}

/** The events of a slow request, as they come. After `signal` aborts it, none follows. */
export async function* events(name, request, signal) {
  try {
    const body = JSON.stringify(request);
    const response = await fetch(`api/${name}`, { method: "POST", body, signal });
    if (!response.headers.get("content-type").includes("json")) {
      yield { event: "fault", text: await response.text() };
      return;
    }
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      const lines = (unfinished + chunk.value).split("\n");
      unfinished = lines.pop();
      for (const line of lines) {
        if (signal?.aborted) return;
        yield JSON.parse(line, withArrays);
      }
    }
  } catch {
    if (!signal?.aborted) yield STOPPED;
  }
}

function withArrays(key, value) {
  if (value?.dtype !== "f8") return value;
  const text = atob(value.bdata);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Float64Array(bytes.buffer);
}

/** Runs `work` when called, but never twice at once. Calls that come meanwhile cause one more run. */
export function oneAtATime(work) {
  let running = null;
  let isWanted = false;
  async function run() {
    try {
      while (isWanted) {
        isWanted = false;
        await work();
      }
    } finally {
      running = null;
    }
  }
  return () => {
    isWanted = true;
    return (running ??= run());
  };
}
