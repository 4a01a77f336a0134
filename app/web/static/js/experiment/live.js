// Follows one experiment through restarts and lost connections.
//
// The stream only says when to read again. A decision is always read together with its design, because a
// script may delete an experiment and register another under the same id while the stream stays open.

import { ApiError, call, experimentPath, request, unanswered } from "../api.js";
import { pause, throttled, within } from "../waiting.js";

const REREAD_SECONDS = 0.3;
const RETRY_SECONDS = 1;
const HIDDEN_SECONDS = 10;
// The service sends a heartbeat every 15 seconds, so a longer silence is a dead connection.
const SILENCE_SECONDS = 40;

export async function follow(id, signal, onExperiment, onError) {
  const read = async (signal) => onExperiment(await call(experimentPath(id), { signal }));
  while (!signal.aborted) {
    try {
      await read(signal);
      // A browser allows six connections to a host, which tabs in the background must not use up.
      if (!document.hidden) await stream(id, within(signal), read);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!signal.aborted) onError(error);
      // A missing experiment may be about to be registered, or registered anew.
      if (!error.passing && error.status !== 404) return;
    }
    if (!signal.aborted) await pause(document.hidden ? HIDDEN_SECONDS : RETRY_SECONDS, signal);
  }
}

/** Calls `read` on each change, until the stream ends, the tab is hidden or something fails. */
async function stream(id, connection, read) {
  const { signal } = connection;
  const close = (cause) => connection.abort(cause);
  const reread = throttled(() => read(signal).catch(close), REREAD_SECONDS, signal);
  document.addEventListener("visibilitychange", () => close(), { signal });
  let watchdog = setTimeout(close, 1000 * SILENCE_SECONDS);
  try {
    for await (const line of lines(await request(`${experimentPath(id)}/events`, { signal }))) {
      clearTimeout(watchdog);
      watchdog = setTimeout(close, 1000 * SILENCE_SECONDS);
      if (line.startsWith("data:")) reread();
    }
  } catch (error) {
    const readFailed = signal.aborted && signal.reason.name !== "AbortError";
    if (!document.hidden) throw readFailed ? signal.reason : error;
  } finally {
    clearTimeout(watchdog);
    close();
  }
}

async function* lines(reply) {
  const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
  let rest = "";
  while (true) {
    const { done, value } = await reader.read().catch(unanswered);
    if (done) return;
    const parts = (rest + value).split("\n");
    rest = parts.pop();
    yield* parts;
  }
}
