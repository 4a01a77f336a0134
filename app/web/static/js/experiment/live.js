// Follows one experiment through restarts and lost connections.

import { ApiError, call, experimentPath, request, unanswered } from "../api.js";
import { pause, within } from "../waiting.js";

const RETRY_SECONDS = 1;
const HIDDEN_SECONDS = 10;
// The service sends a heartbeat every 15 seconds, so a longer silence is a dead connection.
const SILENCE_SECONDS = 40;

/** Each new connection reads the experiment afresh, since it may have been deleted and registered again. */
export async function follow(id, signal, { onExperiment, onDecision, onError }) {
  while (!signal.aborted) {
    try {
      onExperiment(await call(experimentPath(id), { signal }));
      // A browser allows six connections to a host, which tabs in the background must not use up.
      if (!document.hidden) await stream(id, signal, onDecision);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (!signal.aborted) onError(error);
      if (!error.passing) return;
    }
    if (!signal.aborted) await pause(document.hidden ? HIDDEN_SECONDS : RETRY_SECONDS, signal);
  }
}

async function stream(id, outer, onDecision) {
  const connection = within(outer);
  const [{ signal }, close] = [connection, () => connection.abort()];
  document.addEventListener("visibilitychange", close, { signal });
  let watchdog = setTimeout(close, 1000 * SILENCE_SECONDS);
  try {
    for await (const line of lines(await request(`${experimentPath(id)}/events`, { signal }))) {
      clearTimeout(watchdog);
      watchdog = setTimeout(close, 1000 * SILENCE_SECONDS);
      if (line.startsWith("data:")) onDecision(JSON.parse(line.slice(5)));
    }
  } catch (error) {
    if (!document.hidden) throw error;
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
